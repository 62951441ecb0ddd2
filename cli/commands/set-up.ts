import { type Command, Option } from "commander";
import { group, number, port, verb, withDeployment } from "./flags.ts";

const certVerbs = (): Promise<typeof import("../verbs/cert.ts")> => import("../verbs/cert.ts");
const tokenVerbs = (): Promise<typeof import("../verbs/token.ts")> => import("../verbs/token.ts");

const inFolder = (command: Command): Command =>
  command.option("--dir <dir>", "the folder that keyhop init wrote", ".");

export function addSetUpVerbs(program: Command): void {
  verb(
    program,
    "init [dir]",
    "write a deployment's files, CA and secrets, and print the steps that remain",
    "keyhop init --domain kme.example.com\n  keyhop init trial --self-host --nodes paris,lille,brussels",
  )
    .option("--domain <hostname>", "a hostname of your Cloudflare zone, or of your own server")
    .option("--self-host", "for keyhop serve (on localhost, without --domain)")
    .option("--port <n>", "with --self-host (default: 8443)", number(1, 65_535))
    .option("--nodes <names>", "sites, which it links in a row", "paris,brussels")
    .action(async (dir, flags) => (await import("../verbs/init.ts")).init(dir ?? ".", flags));

  inFolder(verb(program, "mtls", "have Cloudflare ask for client certificates on a hostname", "keyhop mtls"))
    .option("--hostname <hostname>", "by default, the deployment's")
    .option("--zone-id <id>", "by default, it is looked up")
    .addHelpText(
      "after",
      '\nCLOUDFLARE_API_TOKEN must have "Zone: Read" and "SSL and Certificates: Edit". The zone\'s other hostnames stay.',
    )
    .action(async (flags) => (await import("../verbs/mtls.ts")).mtls(flags));

  inFolder(
    verb(
      program,
      "serve",
      "run the service on this machine; it logs JSON lines",
      "keyhop serve --cert fullchain.pem --key privkey.pem --port 443",
    ),
  )
    .option("--listen <address>", "by default all, or loopback if the deployment's URL is")
    .option("--port <n>", "by default, that of the deployment's URL", port)
    .option("--cert <file>", "the server's certificate and its chain")
    .option("--key <file>", "its private key")
    .option("--state-dir <dir>", "where all state is kept")
    .action(async (flags) => (await import("../verbs/serve.ts")).serve(flags));

  addCertVerbs(
    group(
      program,
      "cert",
      "issue, list, rotate and revoke certificates",
      "keyhop cert issue --sae sae-paris",
    ),
  );
  addTokenVerbs(
    group(program, "token", "make, list and revoke operators' tokens", "keyhop token create alice"),
  );
}

function addCertVerbs(cert: Command): void {
  const forHolder = (usage: string, description: string, example: string): Command =>
    inFolder(verb(cert, usage, description, `keyhop cert ${usage} ${example}`))
      .option("--sae <id>", "an SAE of the network file")
      .option("--bridge <node>", "a node's bridge")
      .option("--peer <name>", "an ETSI 020 peer")
      .option("--neighbour <name>", "a neighbouring deployment")
      .option("--server <hostnames>", "the server, for keyhop serve; with commas between its names");
  const issuing = (command: Command): Command =>
    command
      .option("--days <n>", "how long it is valid", number(1, 3650), 365)
      .option("--out <stem>", "where to write, without an extension")
      .addOption(
        new Option("--csr <file>", "certify the key of this signing request").conflicts([
          "pkcs12",
          "passphraseFile",
        ]),
      )
      .option("--pkcs12", "write the key as PKCS#12, and ask for its passphrase")
      .option("--passphrase-file <file>", "write PKCS#12, under this passphrase");

  issuing(
    forHolder("issue", "issue a certificate", "--sae sae-paris --csr encryptor.csr --out encryptor"),
  ).action(async (flags) => (await certVerbs()).issueOne(flags));
  inFolder(verb(cert, "list", "list all that the CA has issued", "keyhop cert list")).action(async (flags) =>
    (await certVerbs()).list(flags),
  );
  issuing(
    forHolder(
      "rotate",
      "issue a new certificate, and retire the earlier ones after an overlap",
      "--bridge paris --overlap-hours 48",
    ),
  )
    .option(
      "--overlap-hours <n>",
      "how long from now the earlier ones still count",
      number(0, 87_600, false),
      168,
    )
    .action(async (flags) => (await certVerbs()).rotate(flags));
  forHolder(
    "revoke",
    "revoke one certificate, or all of a holder's; then run keyhop apply",
    "--sae sae-paris",
  )
    .option("--fingerprint <digits>", "only this one; its first 8 digits will do")
    .action(async (flags) => (await certVerbs()).revoke(flags));
}

function addTokenVerbs(token: Command): void {
  withDeployment(
    verb(
      token,
      "create <name>",
      "make a token, which is shown once",
      "keyhop token create prometheus --read-only --out secrets/prometheus-token",
    ),
  )
    .option("--read-only", "it may look, and change nothing")
    .option("--out <file>", "write it to a new file")
    .action(async (name, flags) => (await tokenVerbs()).create(name, flags));
  withDeployment(verb(token, "list", "list the tokens", "keyhop token list")).action(async (flags) =>
    (await tokenVerbs()).list(flags),
  );
  withDeployment(verb(token, "revoke <name>", "revoke a token", "keyhop token revoke alice")).action(
    async (name, flags) => (await tokenVerbs()).revoke(name, flags),
  );
}
