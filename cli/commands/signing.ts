import { type Command, Option } from "commander";
import { group, number, repeated, verb, withDeployment } from "./flags.ts";

const keyVerbs = (): Promise<typeof import("../verbs/keys.ts")> => import("../verbs/keys.ts");
const pairVerbs = (): Promise<typeof import("../verbs/pair.ts")> => import("../verbs/pair.ts");
const chain = (): Option => new Option("--chain <chain>", "the key's chain").choices(["solana", "cosmos"]);

export function addSigningVerbs(program: Command): void {
  addKeyVerbs(
    group(
      program,
      "keys",
      "manage the signing keys in this site's HSM",
      "keyhop keys list --config bridge.toml",
    ),
  );
  addPairVerbs(group(program, "pair", "pair clients with signing keys", "keyhop pair list"));
  const policy = group(
    program,
    "policy",
    "try a signing key's policy, or release a key that is held",
    "keyhop policy check message.b64 --label solana-hot-0",
  );
  withDeployment(
    verb(
      policy,
      "check <file>",
      "explain what a transaction would do and which rule decides it, without signing or charging; exits with 3 if it is denied",
      "keyhop policy check message.b64 --label solana-hot-0",
    ),
  )
    .requiredOption("--label <label>", "the key")
    .option("--network <file>", "judge by this network file, with no deployment and no counters")
    .option("--address <address>", "with --network: the key's address, if the file does not give it")
    .addHelpText(
      "after",
      "\nThe file (- for standard input) holds a Solana message or a Cosmos SignDoc, in base64 or raw.",
    )
    .action(async (file, flags) => (await import("../verbs/policy.ts")).check(file, flags));
  withDeployment(
    verb(
      policy,
      "release",
      "let a key that is held sign again",
      "keyhop policy release --label solana-hot-0",
    ),
  )
    .requiredOption("--label <label>", "the key")
    .addHelpText(
      "after",
      "\nIts counters may lack what it signed lately, and its kill switch and overlay may be out of date.\nCheck the chain first, and lower its caps with an overlay or wait 24 hours.",
    )
    .action(async (flags) => (await import("../verbs/policy.ts")).release(flags));
}

function addKeyVerbs(keys: Command): void {
  const atSite = (usage: string, description: string, flags: string): Command =>
    verb(keys, usage, description, `keyhop keys ${usage} --config bridge.toml ${flags}`).requiredOption(
      "--config <file>",
      "the bridge file",
    );
  const styled = (command: Command): Command =>
    command
      .requiredOption("--label <label>", "the key's label")
      .addOption(
        new Option("--address-style <style>", "evm for Ethermint and Injective").choices(["cosmos", "evm"]),
      )
      .option("--hrp <prefix>", "the prefix of a Cosmos address (default: cosmos)");
  const making = (command: Command): Command =>
    styled(command)
      .addOption(chain())
      .option("--object-id <n>", "its two-byte ID in the token", number(0, 0xffff))
      .option("--no-backup", "never let it leave the token, even under wrap");
  const wrapping = (command: Command): Command =>
    command.requiredOption(
      "--wrap-key-file <file>",
      "holds 64 hex digits; make it with: openssl rand -hex 32",
    );

  atSite("list", "list the token's keys", "").action(async (flags) => (await keyVerbs()).list(flags));
  styled(atSite("address", "print a key's address", "--label solana-hot-0")).action(async (flags) =>
    (await keyVerbs()).address(flags),
  );
  making(atSite("generate", "have the token make a key", "--label solana-hot-0 --chain solana")).action(
    async (flags) => (await keyVerbs()).generate(flags),
  );
  making(
    atSite(
      "provision",
      "derive a key from a BIP-39 mnemonic, and import it",
      "--label hub-0 --chain cosmos --mnemonic-file words",
    ),
  )
    .option("--mnemonic-file <file>", "without it, the mnemonic is asked for")
    .option("--passphrase-file <file>", "the mnemonic's passphrase, if it has one")
    .option("--path <path>", "the derivation path (default: the chain's standard one)")
    .action(async (flags) => (await keyVerbs()).provision(flags));
  wrapping(atSite("backup", "write keys to a file, under wrap", "--wrap-key-file wrap.key --out keys.json"))
    .requiredOption("--out <file>", "a new file")
    .option("--label <label>", "only this key; may be repeated", repeated)
    .action(async (flags) => (await keyVerbs()).backup(flags));
  wrapping(atSite("restore", "bring keys back from a backup", "--wrap-key-file wrap.key --in keys.json"))
    .requiredOption("--in <file>", "the backup")
    .action(async (flags) => (await keyVerbs()).restoreKeys(flags));
}

function addPairVerbs(pair: Command): void {
  const remote = (usage: string, description: string, example = usage): Command =>
    withDeployment(verb(pair, usage, description, `keyhop pair ${example}`));

  remote("pool", "show how many keys are free; with an operator's token, which").action(async (flags) =>
    (await pairVerbs()).pool(flags),
  );
  remote(
    "request",
    "ask for a key, as a client; needs no operator's token",
    "request --client-id bot --label solana-hot-0 --bearer-file bot.token",
  )
    .requiredOption("--client-id <id>", "who is asking")
    .option("--label <label>", "this key; or else give --chain and --pick")
    .addOption(chain())
    .addOption(new Option("--pick <how>", "by balance, or at random").choices(["most", "least", "random"]))
    .option("--asset <asset>", "for most and least: native, spl:MINT or denom:DENOM")
    .option("--display-name <text>", "for the operator who approves")
    .option("--bearer-file <file>", "the client's own token, which is made if the file is not there")
    .action(async (flags) => (await pairVerbs()).request(flags));
  remote("list", "list the requests that wait, and the active pairings").action(async (flags) =>
    (await pairVerbs()).list(flags),
  );
  remote("approve <request>", "approve a request", "approve REQUEST_ID")
    .option("--label <label>", "give it this key, whatever it asked for")
    .action(async (id, flags) => (await pairVerbs()).approve(id, flags));
  remote("reject <request>", "reject a request", "reject REQUEST_ID").action(async (id, flags) =>
    (await pairVerbs()).reject(id, flags),
  );
  remote("revoke <pairing>", "revoke a pairing, at once", "revoke PAIRING_ID").action(async (id, flags) =>
    (await pairVerbs()).revoke(id, flags),
  );
}
