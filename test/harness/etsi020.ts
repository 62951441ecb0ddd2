/** A stand-in for another vendor's KME, and ETSI's own schemas. */
import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import Ajv from "ajv";
import addFormats from "ajv-formats";
import { parse } from "yaml";
import { bridgeCredentials, peerCredentials } from "../../cli/demo/layout.ts";
import { clientFor } from "./clients.ts";
import { atEnd } from "./files.ts";
import { has } from "./packages.ts";

export const KEYS = "/kmapi/v1/ext_keys";
const FILES = { "1.1.1": "etsi-020-v1.1.1.yaml", "0.5.1": "etsi-020-draft-0.5.1.yaml" };
const specPath = (dialect) => join(process.env.ETSI_020_SPECS ?? "", FILES[dialect]);

export const hasSpecs = () =>
  has(
    Object.keys(FILES).every((dialect) => existsSync(specPath(dialect))),
    `set ETSI_020_SPECS to a folder with ETSI's ${Object.values(FILES).join(" and ")}`,
  );

/** Gives a function that lists what is wrong with one exchange, by ETSI's OpenAPI file. */
export function conformance(dialect) {
  const spec = parse(readFileSync(specPath(dialect), "utf8"));
  const ajv = addFormats(new Ajv({ strict: false, allErrors: true }));
  ajv.addSchema({ components: spec.components }, "spec");
  const resolved = (part) => (part?.$ref ? spec.components.responses[part.$ref.split("/").at(-1)] : part);
  const faults = (part, json) => {
    const schema = part.content?.["application/json"].schema;
    if (!schema) return json.length > 0 ? ["a body where none belongs"] : [];
    const validate = ajv.getSchema(`spec${schema.$ref}`);
    return validate(JSON.parse(json)) ? [] : [ajv.errorsText(validate.errors)];
  };
  return ({ path, body, status, answer }) => {
    const [operation] = Object.values(spec.paths[path]);
    const response = resolved(operation.responses[status]);
    if (!response) return [`${path} has no status ${status}`];
    return [...(body ? faults(operation.requestBody, body) : []), ...faults(response, answer)];
  };
}

export const newKeys = (count, more) =>
  Array.from({ length: count }, () => ({
    key_id: randomUUID(),
    value: randomBytes(32).toString("base64"),
    ...more,
  }));
export const as014 = (keys) => keys.map(({ key_id, value }) => ({ key_ID: key_id, key: value }));
export const ackOf = ({ initiator_sae_id, target_sae_ids }, ids, ack_status, more) => ({
  key_id_container: ids.map((key_id) => ({ key_id })),
  ack_status,
  initiator_sae_id,
  target_sae_ids,
  ...more,
});

/** It records each call, and answers as `script` says: `[status, body, headers]`, or nothing to drop the connection. */
export async function startPeer(lab, name, node, tls = {}) {
  const credentials = await peerCredentials(lab.authority, name);
  const read = (path) => readFileSync(path);
  const options = {
    cert: read(credentials.cert),
    key: read(credentials.key),
    ca: read(lab.info.ca),
    requestCert: true,
    minVersion: "TLSv1.3",
    ...tls,
  };
  const peer = { ...clientFor(lab.info, credentials), credentials, calls: [], script: () => [200] };
  const server = createServer(options, async (request, response) => {
    try {
      const raw = await text(request);
      const call = { path: request.url, raw, body: JSON.parse(raw) };
      peer.calls.push(call);
      const [status, body, headers] = await peer.script(call);
      response.writeHead(status, headers).end(body && JSON.stringify(body));
    } catch {
      response.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  atEnd(() => server.close().closeAllConnections());
  peer.url = `https://localhost:${server.address().port}`;
  peer.entry = { url: peer.url, ca: lab.info.ca, ...(await bridgeCredentials(lab.authority, node)) };
  return peer;
}
