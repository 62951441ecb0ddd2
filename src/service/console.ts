import files from "../../console/bundle.json" with { type: "json" };
import { type Refusal, refuse } from "../../core/refusal.ts";
import type { Call } from "../route.ts";

/** The page holds no data. All that it shows comes from the operators' routes, with a token. */
const HEADERS = {
  "Content-Security-Policy": [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join("; "),
  "Cache-Control": "no-store",
  "Cross-Origin-Opener-Policy": "same-origin",
  "Referrer-Policy": "no-referrer",
  "X-Content-Type-Options": "nosniff",
};

const TYPES = new Map([
  ["index.html", "text/html"],
  ["main.js", "text/javascript"],
  ["style.css", "text/css"],
  ["icon.svg", "image/svg+xml"],
]);

export function consoleFile({ params: { file = "index.html" } }: Call<"anyone">): Response | Refusal {
  const type = TYPES.get(file);
  if (!type) return refuse("not_found", "the console has no such file");
  const text = files[file as keyof typeof files].join("\n");
  return new Response(text, { headers: { ...HEADERS, "Content-Type": `${type}; charset=utf-8` } });
}
