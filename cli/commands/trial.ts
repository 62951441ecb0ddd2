import { type Command, Option } from "commander";
import { number, port, repeated, verb } from "./flags.ts";

const rate = number(0, 1e10, false);
const milliseconds = number(0, 3_600_000);
const keyBits = number(8, 262_144);

export function addTrialVerbs(program: Command): void {
  verb(
    program,
    "demo",
    "run a whole network on this machine: the Worker, a bridge for each node, and devices",
    "keyhop demo --port 0 --source folder",
  )
    .option("--dir <dir>", "where state lives; the same folder resumes the same network", ".keyhop/demo")
    .option("--port <n>", "0 picks a free one", port, 8443)
    .option("--network <file>", "a network file, in place of the built-in example")
    .addOption(
      new Option("--source <kind>", "what feeds the links (default: simulator)").choices([
        "simulator",
        "folder",
      ]),
    )
    .option("--rate <bits>", "bits per second for each simulated link (default: 100000)", rate)
    .option(
      "--neighbour <name=dir>",
      "the folder of the demo that plays this neighbour of the network file; may be repeated",
      repeated,
    )
    .option("--peer <name=dir>", "likewise for an ETSI 020 peer, whose url is then that demo's", repeated)
    .option("--own-bridge <node>", "run no bridge for this node, so that you can; may be repeated", repeated)
    .addOption(
      new Option("--token <kind>", "what holds signing keys (default: softhsm if it is installed)").choices([
        "softhsm",
        "software",
      ]),
    )
    .option("--once", "run the tour and exit with its result")
    .action(async (options) => (await import("../verbs/demo.ts")).demo(options));

  verb(
    program,
    "simulate",
    "run a stand-in for a pair of QKD devices, which speak ETSI 014 over mutual TLS",
    "keyhop simulate --fibre-km 80 --qber 0.03 --max-keys-per-request 1",
  )
    .option("--dir <dir>", "for its certificates and simulator.json", ".keyhop/simulator")
    .option("--port-a <n>", "the first device's port; 0 picks a free one", port, 9001)
    .option("--port-b <n>", "the second device's port", port, 9002)
    .addOption(
      new Option("--rate <bits>", "secret bits per second (default: 10000)")
        .argParser(rate)
        .conflicts(["fibreKm", "qber"]),
    )
    .option(
      "--fibre-km <km>",
      "work the rate out from this fibre length (default: 25)",
      number(0, 1000, false),
    )
    .option("--qber <share>", "and from this error rate (default: 0.02)", number(0, 0.5, false))
    .option("--key-size <bits>", "the default key size", keyBits, 256)
    .option("--min-key-size <bits>", "the smallest (default: 64)", keyBits)
    .option("--max-key-size <bits>", "the largest (default: 8192)", keyBits)
    .option("--fixed-size", "give --key-size bits, whatever size is asked for")
    .option(
      "--capacity <keys>",
      "how many keys of the default size the devices store",
      number(1, 10_000_000),
      100_000,
    )
    .option("--max-keys-per-request <n>", "many real devices allow only 1", number(1, 8192), 128)
    .addOption(
      new Option("--empty-status <code>", 'how the devices say "empty"')
        .choices(["400", "404", "500", "503"])
        .default("503"),
    )
    .option("--lag-ms <ms>", "how long a key takes to reach the far device", milliseconds, 0)
    .option("--delay-ms <ms>", "how long each answer takes", milliseconds, 0)
    .option("--opaque-ids", "use key IDs that are not UUIDs")
    .option("--outage", "start with the fibre cut")
    .option("--eavesdropper", "start with an eavesdropper on the fibre")
    .action(async (options) => (await import("../verbs/simulate.ts")).simulate(options));
}
