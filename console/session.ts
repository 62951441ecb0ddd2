/** The token lasts as long as the tab, and is never in a URL or a cookie. */
const STORED_AS = "keyhop token";

export class Refused extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function hasToken(): boolean {
  return sessionStorage.getItem(STORED_AS) !== null;
}

export function setToken(token: string | undefined): void {
  if (token === undefined) sessionStorage.removeItem(STORED_AS);
  else sessionStorage.setItem(STORED_AS, token);
}

/** Encodes each value that is put into a path. */
export function at(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

export async function api<Answer>(path: string, method = "GET", body?: unknown): Promise<Answer> {
  const response = await fetch(path, {
    method,
    headers: {
      Authorization: `Bearer ${sessionStorage.getItem(STORED_AS)}`,
      "Content-Type": "application/json",
    },
    body: body === undefined ? undefined : JSON.stringify(body),
    signal: AbortSignal.timeout(15_000),
  }).catch(() => {
    throw new Error("the service does not answer");
  });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok)
    throw new Refused(response.status, answer.message ?? answer.error ?? `HTTP ${response.status}`);
  return answer;
}
