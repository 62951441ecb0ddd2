import { printable } from "./output.ts";

/** Rows as aligned columns. Cells are other people's text, so control characters are shown as escapes. */
export function table(rows: readonly (readonly string[])[]): string {
  const safe = rows.map((row) => row.map(printable));
  const widths = (safe[0] ?? []).map((_, i) =>
    safe.reduce((most, row) => Math.max(most, row[i]?.length ?? 0), 0),
  );
  return safe
    .map((row) =>
      row
        .map((cell, i) => cell.padEnd(widths[i] ?? 0))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}

/** Those of the tables that have rows under their heading. */
export function tables(...all: (readonly (readonly string[])[])[]): string {
  return all
    .filter((rows) => rows.length > 1)
    .map(table)
    .join("\n\n");
}
