/** What Linux says of processes. */
import { existsSync, readFileSync } from "node:fs";

/** The workerds that a process has started, oldest first. */
export function workerdsOf(parent: number): number[] {
  const isWorkerd = (pid: number): boolean =>
    existsSync(`/proc/${pid}/comm`) && readFileSync(`/proc/${pid}/comm`, "utf8").startsWith("workerd");
  return readFileSync(`/proc/${parent}/task/${parent}/children`, "utf8")
    .split(" ")
    .filter(Boolean)
    .map(Number)
    .filter(isWorkerd);
}

/** Now, or at its peak. */
export function residentBytes(pid: number, field: "VmRSS" | "VmHWM" = "VmRSS"): number {
  return (
    1024 * Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1])
  );
}
