import { FAMILIES, type Sample, summed } from "./families.ts";

export const EXPOSITION_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** Prometheus's text form. */
export function exposition(samples: Iterable<Sample>): string {
  const byFamily = Map.groupBy(summed(samples).values(), ({ family }) => family as string);
  const lines = Object.entries(FAMILIES).flatMap(([family, [type, help]]) => [
    `# HELP ${family} ${help}`,
    `# TYPE ${family} ${type}`,
    ...(byFamily.get(family) ?? []).map(line),
  ]);
  return `${lines.join("\n")}\n`;
}

function line({ family, suffix, labels, value }: Sample): string {
  const escaped = (text: string): string => text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
  const pairs = Object.entries(labels).map(([name, text]) => `${name}="${escaped(text)}"`);
  return `${family}${suffix ?? ""}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}`;
}
