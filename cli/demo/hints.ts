import { keysPath } from "../etsi014-client.ts";
import type { Credentials } from "../pki.ts";
import { curl, shellWord } from "../shell.ts";
import type { DemoInfo } from "./info.ts";

/** Commands to paste into a second terminal. They work in any folder. */
export function commandsToTry(info: DemoInfo, masterId: string, slaveId: string): string {
  const asSae = (id: string): string => curl(info.ca, info.saes[id] as Credentials);
  const url = (other: string, verb: string): string => shellWord(info.url + keysPath(other, verb));
  const encKeys = `${asSae(masterId)} ${url(slaveId, "enc_keys")}`;
  const itsId = `$(echo "$KEY" | cut -d'"' -f6)`;
  return `Try it from another terminal. See the stock:

  ${asSae(masterId)} ${url(slaveId, "status")}

Get a key as ${masterId}, and then the same key as ${slaveId}:

  KEY=$(${encKeys}); echo "$KEY"

  ${asSae(slaveId)} -G --data-urlencode "key_ID=${itsId}" ${url(masterId, "dec_keys")}
`;
}

/** For a demo whose one SAE shares keys with those of other deployments. */
export function commandsForOne(info: DemoInfo, id: string): string {
  const asSae = curl(info.ca, info.saes[id] as Credentials);
  return `Once the other side runs, put its SAE in place of OTHER. Get a key, or redeem one that it got,
with its key_ID in place of ID:

  ${asSae} ${info.url}${keysPath("OTHER", "enc_keys")}

  ${asSae} -G -d key_ID=ID ${info.url}${keysPath("OTHER", "dec_keys")}
`;
}

export function howToFeed({ folders }: DemoInfo): string {
  const ends = Object.values(Object.values(folders)[0] ?? {}).map((folder) => shellWord(`${folder}/`));
  if (ends.length === 0) return "";
  return `The links are empty until both ends have a key file of the same name. For the first link:

  f=$(date +%s).cor; head -c 204800 /dev/urandom | tee ${ends[0]}$f > ${ends[1]}$f
`;
}
