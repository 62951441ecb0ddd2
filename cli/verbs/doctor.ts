import { counted } from "../../core/units.ts";
import type { DeploymentFlags } from "../admin-client.ts";
import { checkBridge } from "../doctor/bridge.ts";
import { checkDeployment } from "../doctor/deployment.ts";
import { type Check, Report } from "../doctor/report.ts";
import { EXIT_NO, type OutputFlags, printable, progress, show } from "../output.ts";

interface DoctorFlags extends DeploymentFlags, OutputFlags {
  readonly bridge?: string[];
}

const MARKS = { ok: "ok     ", warning: "WARNING", fault: "FAULT  " };

export async function doctor(flags: DoctorFlags): Promise<void> {
  const checks: Check[] = [];
  const report = new Report((check) => {
    const { outcome, subject, text, fix } = check;
    checks.push(check);
    if (flags.json) return progress(subject);
    console.log(
      `${MARKS[outcome]}  ${printable(`${subject}: ${text}`)}${fix ? `\n         Fix: ${printable(fix)}` : ""}`,
    );
  });

  // A site has its bridge file, and no operator's token.
  if (!flags.bridge || flags.url || flags.demo || flags.dir) await checkDeployment(report, flags);
  for (const path of flags.bridge ?? [])
    await checkBridge(checks.length > 0 || flags.bridge?.[1] ? report.under(path) : report, path);
  progress();

  const count = (outcome: Check["outcome"]): number =>
    checks.filter((check) => check.outcome === outcome).length;
  show(
    flags,
    { ok: count("fault") === 0, checks },
    () => `\n${counted(count("fault"), "fault")}, ${counted(count("warning"), "warning")}.`,
  );
  if (count("fault") > 0) process.exitCode = EXIT_NO;
}
