import { type Command, Option } from "commander";
import { group, number, verb } from "./flags.ts";

const verbs = (): Promise<typeof import("../verbs/seal.ts")> => import("../verbs/seal.ts");
const index = number(0, 2 ** 32 - 1);

export function addSealVerbs(program: Command): void {
  const seal = group(
    program,
    "seal",
    "make, register and check the keys of a Seal key server",
    "keyhop seal new-key --out seal.key",
  );
  const network = (): Option =>
    new Option("--network <name>", "the Sui network")
      .choices(["mainnet", "testnet", "devnet", "localnet"])
      .default("testnet");
  const registering = (command: Command): Command =>
    command
      .addOption(network())
      .option("--url <url>", "this deployment's address, for the registration")
      .option("--name <name>", "the name to register", "keyhop");

  registering(
    verb(
      seal,
      "new-key",
      "make a master key, which serves as a seed too",
      "keyhop seal new-key --out seal.key --url https://kme.example.com",
    ),
  )
    .requiredOption("--out <file>", "a new file")
    .action(async (flags) => (await verbs()).newKey(flags));
  registering(
    verb(
      seal,
      "public-key",
      "print a public key, and the command that registers it",
      "keyhop seal public-key --key-file seal.key --index 0",
    ),
  )
    .requiredOption("--key-file <file>", "the master key, or the seed")
    .option("--index <n>", "for permissioned mode: the key that is derived at this index", index)
    .action(async (flags) => (await verbs()).publicKey(flags));
  verb(
    seal,
    "export",
    "write a derived key to a file, for its client to take elsewhere",
    "keyhop seal export --key-file seal.key --index 0 --out shop.key",
  )
    .requiredOption("--key-file <file>", "the seed")
    .requiredOption("--index <n>", "the client's index", index)
    .requiredOption("--out <file>", "a new file")
    .action(async (flags) => (await verbs()).exportKey(flags));
  verb(
    seal,
    "check <object-id>",
    "check that the server which is registered on the chain has its key; exits with 3 if not",
    "keyhop seal check 0x5e4f… --network mainnet",
  )
    .addOption(network())
    .option("--node-url <url>", "a full node (default: the network's public one)")
    .option("--ca <file>", "the CA of the server's certificate, if that is private")
    .action(async (id, flags) => (await verbs()).check(id, flags));
}
