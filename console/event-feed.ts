import type { JournalLine, JournalPage, Journals } from "../core/journal/messages.ts";
import { type Child, h } from "./dom.ts";
import { api, at } from "./session.ts";

const PER_JOURNAL = 200;
const AT_ONCE = 8;

/** A link's own bookkeeping, which would crowd out all else. */
export const ROUTINE = /^(block_confirmed|(relay|grant)_(sent|received))$/;

export interface Happening {
  readonly key: string;
  readonly journal: string;
  readonly at: number;
  readonly type: string;
  readonly facts: Readonly<Record<string, unknown>>;
}

const latest = new Map<string, JournalLine[]>();

/** Brings the newest entries of every journal, or of one, up to date. Only those that have grown are read. */
export async function catchUp(only?: string): Promise<void> {
  const { journals } = await api<Journals>("/admin/journals");
  const wanted = journals.filter(({ node }) => node === (only ?? node)).values();
  const read = async (): Promise<void> => {
    for (const { node, head } of wanted) {
      const after = Math.max(latest.get(node)?.at(-1)?.sequence ?? 0, head.sequence - PER_JOURNAL);
      const page =
        after < head.sequence
          ? await api<JournalPage>(at`/admin/journal?node=${node}&after=${after}&limit=${PER_JOURNAL}`)
          : undefined;
      const known = latest.get(node) ?? [];
      const fresh = page?.lines.filter(({ sequence }) => sequence > (known.at(-1)?.sequence ?? 0)) ?? [];
      latest.set(
        node,
        [...known, ...fresh].filter(
          ({ entry }, i, all) => all.length - i <= PER_JOURNAL * (ROUTINE.test(`${entry.type}`) ? 1 : 5),
        ),
      );
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, read));
}

/** Newest first. */
export function happenings(): Happening[] {
  return [...latest]
    .flatMap(([journal, lines]) =>
      lines.toReversed().map(({ sequence, entry: { at: time, type, ...facts } }) => ({
        key: `${sequence} ${journal}`,
        journal,
        at: Number(time),
        type: `${type}`,
        facts,
      })),
    )
    .sort((a, b) => b.at - a.at);
}

export function factList(facts: Happening["facts"]): Child {
  return Object.entries(facts).map(([name, value]) => {
    const text = typeof value === "string" ? value : JSON.stringify(value);
    return [
      h(
        "span",
        { class: "fact" },
        h("span", {}, name),
        " ",
        text.length > 160 ? `${text.slice(0, 160)}…` : text,
      ),
      " ",
    ];
  });
}
