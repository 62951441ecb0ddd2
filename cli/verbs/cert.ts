import { join, resolve } from "node:path";
import { hexDigits } from "../../core/config/fields.ts";
import { keyPath } from "../../core/config/problems.ts";
import { WINDOW_MS } from "../../core/policy/windows.ts";
import { quote } from "../../core/refusal.ts";
import { counted } from "../../core/units.ts";
import { readSecret } from "../../hsm-bridge/client-tls.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { issue, type Wishes, withIssued } from "../certificates/issuing.ts";
import {
  type Holder,
  type Issued,
  pinsOf,
  REGISTER_FILE,
  ROLES,
  readRegister,
  SECTIONS,
  stateOf,
} from "../certificates/register.ts";
import { readDeploymentFile } from "../deployment-file.ts";
import { hostName } from "../host-name.ts";
import { loadNetworkFile } from "../network-file.ts";
import { type OutputFlags, show } from "../output.ts";
import { askSecret } from "../prompt.ts";
import { table } from "../table.ts";

type Flags = OutputFlags & Partial<Record<Holder["role"], string>> & { readonly dir: string };

interface IssueFlags extends Flags, Omit<Wishes, "passphrase"> {
  readonly pkcs12?: boolean;
  readonly passphraseFile?: string;
}

const TO_APPLY = "It takes effect when you run: keyhop apply";

export async function issueOne(flags: IssueFlags): Promise<void> {
  const [holder, wishes] = [knownHolder(flags), await wishesIn(flags)];
  const made = await withIssued(flags.dir, async (certificates) => {
    const result = await issue(
      flags.dir,
      holder,
      wishes,
      certificates.filter((old) => isOf(old, holder) && !isLive(old)),
    );
    certificates.push(result.issued);
    return result;
  });
  show(flags, { ...made.issued, files: made.files }, ({ files, not_after }) =>
    `Wrote ${files.join(" and ")}, valid until ${not_after.slice(0, 10)}.\n${holder.role === "server" ? "" : TO_APPLY}`.trim(),
  );
}

export async function rotate(flags: IssueFlags & { overlapHours: number }): Promise<void> {
  const [holder, wishes] = [knownHolder(flags), await wishesIn(flags)];
  const retires_at = new Date(Date.now() + flags.overlapHours * WINDOW_MS.hour).toISOString();
  const made = await withIssued(flags.dir, async (certificates) => {
    const earlier = heldBy(certificates, holder);
    if (earlier.every(({ revoked_at }) => revoked_at))
      throw new OperatorError("it has no certificate that still counts; use `keyhop cert issue`");
    const [old, another] = certificatesAt(flags.dir, earlier, wishes.out);
    if (another)
      throw new OperatorError(
        `it has several certificates; choose the one to write over with --out, such as --out ${join(flags.dir, another.file).replace(/\.pem$/, "")}. The others retire too`,
      );
    // A key that was kept in a device, or under a passphrase, must not quietly become a bare file.
    if (old?.form === "csr" && !wishes.csr)
      throw new OperatorError(`${old.file} came from a signing request; give a new one with --csr`);
    if (old?.form === "pkcs12" && !wishes.csr && wishes.passphrase === undefined)
      throw new OperatorError(`the key of ${old.file} is in PKCS#12; add --pkcs12, or --passphrase-file`);
    const result = await issue(
      flags.dir,
      holder,
      { ...wishes, out: wishes.out ?? (old && join(flags.dir, old.file)) },
      earlier,
    );
    // An earlier rotation's overlap is never made longer.
    for (const one of earlier) one.retires_at = [one.retires_at, retires_at].sort()[0];
    certificates.push(result.issued);
    return result;
  });
  show(flags, { ...made.issued, files: made.files, earlier_retire_at: retires_at }, ({ files }) =>
    holder.role === "server"
      ? `Wrote ${files.join(" and ")}. A \`keyhop serve\` that uses these files takes them up by itself.`
      : `Wrote ${files.join(" and ")}. Its earlier certificates count until ${retires_at}.\n${TO_APPLY}\nThen give the new files to their holder, and restart it.`,
  );
}

export async function revoke(flags: Flags & { fingerprint?: string }): Promise<void> {
  if (flags.fingerprint !== undefined && ROLES.some((role) => flags[role] !== undefined))
    throw new OperatorError(
      "give --fingerprint for one certificate, or a holder for all of its own, and not both",
    );
  const revoked = await withIssued(flags.dir, (certificates) => {
    const meant =
      flags.fingerprint === undefined
        ? heldBy(certificates, holderIn(flags))
        : [withFingerprint(certificates, flags.fingerprint)];
    if (meant.some(({ role }) => role === "server"))
      throw new OperatorError(
        "clients check no list, so a server's certificate cannot be revoked; rotate it, and pin the new one in server_fingerprints",
      );
    for (const issued of meant) issued.revoked_at ??= new Date().toISOString();
    return meant;
  });
  show(
    flags,
    { revoked },
    () =>
      `Marked ${counted(revoked.length, "certificate")} as revoked. THE DEPLOYMENT DOES NOT KNOW YET.\n${TO_APPLY}`,
  );
}

export async function list(flags: Flags): Promise<void> {
  const certificates = readRegister(join(flags.dir, REGISTER_FILE)).map((issued) => ({
    ...issued,
    state: stateOf(issued),
  }));
  show(flags, certificates, () =>
    table([
      ["ROLE", "NAME", "STATE", "UNTIL", "FINGERPRINT"],
      ...certificates.map(({ role, name, state, revoked_at, retires_at, not_after, fingerprint }) => [
        role,
        name,
        state,
        ([revoked_at, retires_at, not_after].sort()[0] ?? "").slice(0, 16).replace("T", " "),
        fingerprint.slice(0, 16),
      ]),
    ]),
  );
}

function holderIn(flags: Flags): Holder {
  const [holder, another] = ROLES.flatMap((role) =>
    flags[role] === undefined ? [] : [{ role, name: flags[role] }],
  );
  if (!holder || another)
    throw new OperatorError(`say whose it is, with one of: ${ROLES.map((role) => `--${role}`).join(", ")}`);
  return holder;
}

/** A certificate for a mistyped name would never count. */
function knownHolder(flags: Flags): Holder {
  const holder = holderIn(flags);
  if (holder.role === "server") return { ...holder, name: holder.name.split(",").map(hostName).join(",") };
  const path = readDeploymentFile(flags.dir).network_file;
  if (pinsOf(loadNetworkFile(path), holder)) return holder;
  throw new OperatorError(`${path} has no [${keyPath([SECTIONS[holder.role], holder.name])}]; add it first`);
}

function isOf(issued: Issued, { role, name }: Holder): boolean {
  return issued.role === role && (role === "server" || issued.name === name);
}

function isLive(issued: Issued): boolean {
  return ["active", "retiring"].includes(stateOf(issued));
}

/** The one at `out`; or without it, each that has not been rotated or revoked. */
function certificatesAt(dir: string, held: readonly Issued[], out: string | undefined): Issued[] {
  if (out === undefined) return held.filter(({ retires_at, revoked_at }) => !retires_at && !revoked_at);
  return held
    .filter(({ file }) => resolve(dir, file) === resolve(`${out.replace(/\.(pem|p12)$/, "")}.pem`))
    .slice(-1);
}

function heldBy(certificates: readonly Issued[], { role, name }: Holder): Issued[] {
  const held = certificates.filter((issued) => isOf(issued, { role, name }));
  if (held.length > 0) return held;
  throw new OperatorError(
    `this CA has issued nothing to the ${role} ${quote(name)}; see \`keyhop cert list\``,
  );
}

function withFingerprint(certificates: readonly Issued[], printed: string): Issued {
  const digits = hexDigits(printed);
  const [found, another] = certificates.filter(
    ({ fingerprint }) => digits.length >= 8 && fingerprint.startsWith(digits),
  );
  if (found && !another) return found;
  throw new OperatorError(
    "no one certificate of this CA has that fingerprint; give at least 8 digits of one in `keyhop cert list`",
  );
}

async function wishesIn({ days, out, csr, pkcs12, passphraseFile }: IssueFlags): Promise<Wishes> {
  if (!pkcs12 && !passphraseFile) return { days, out, csr };
  const passphrase = passphraseFile
    ? readSecret({ file: passphraseFile }, resolve)
    : await askSecret("passphrase", "give --passphrase-file");
  if (!/^[ -~]+$/.test(passphrase))
    throw new OperatorError(
      "the passphrase must be one line of ASCII, since readers of PKCS#12 disagree on anything else",
    );
  return { days, out, passphrase };
}
