import { readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { Agent } from "undici";

/** An HTTPS client that gives `{ status, headers, text, body }`, and never throws for a status. */
export function clientFor({ url, ca }, { cert, key, token, tls, localAddress } = {}) {
  const identity = cert ? { cert: readFileSync(cert), key: readFileSync(key) } : {};
  const agent = new Agent({ localAddress, connect: { ca: readFileSync(ca), ...identity, ...tls } });
  const send = async (method, path, body, headers = {}) => {
    const response = await agent.request({
      origin: url,
      method,
      path,
      headers: {
        ...(body?.constructor === Object && { "content-type": "application/json" }),
        ...(token && { authorization: `Bearer ${token}` }),
        ...headers,
      },
      body: body?.constructor === Object ? JSON.stringify(body) : body,
    });
    const text = await response.body.text();
    const parsed = text && /json/.test(response.headers["content-type"]) ? JSON.parse(text) : text;
    return { status: response.statusCode, headers: response.headers, text, body: parsed };
  };
  const keys = (other, verb) => `/api/v1/keys/${encodeURIComponent(other)}/${verb}`;
  return {
    send,
    get: (path, headers) => send("GET", path, undefined, headers),
    post: (path, body, headers) => send("POST", path, body, headers),
    status: (slave) => send("GET", keys(slave, "status")),
    enc: (slave, request = {}) => send("POST", keys(slave, "enc_keys"), request),
    dec: (master, issued) =>
      send("POST", keys(master, "dec_keys"), { key_IDs: issued.map(({ key_ID }) => ({ key_ID })) }),
  };
}

/** What tests do with any running deployment, from its `demo.json` or the like. */
export function usersOf(info) {
  const clients = new Map();
  const admin = clientFor(info, { token: info.adminToken });
  const sae = (id) => clients.get(id) ?? clients.set(id, clientFor(info, info.saes[id])).get(id);
  const pool = async (node, link) =>
    (await admin.get(`/admin/nodes/${node}`)).body.links.find((entry) => entry.link === link);
  return {
    admin,
    sae,
    pool,
    stockBytes: async (node, link) => (await pool(node, link)).stock_bits / 8,
    async untilConnected(node, isWanted = true) {
      while ((await admin.get(`/admin/nodes/${node}`)).body.bridge_connected !== isWanted)
        await setTimeout(25);
    },
    async untilStocked(link, nodes, leastBytes) {
      for (const node of nodes) {
        while ((await pool(node, link)).stock_bits < leastBytes * 8) await setTimeout(100);
      }
    },
    /** Issues keys, and throws unless it can. */
    async issue(master, slave, request) {
      const { status, body } = await sae(master).enc(slave, request);
      if (status !== 200) throw new Error(`enc_keys gave ${status}: ${body.message}`);
      return body.keys;
    },
    async journal(node) {
      const lines = [];
      for (;;) {
        const query = `after=${lines.length}&limit=1000${node ? `&node=${node}` : ""}`;
        const page = (await admin.get(`/admin/journal?${query}`)).body;
        lines.push(...page.lines);
        if (lines.length >= page.head.sequence) return lines;
      }
    },
  };
}

export const bytesOf = ({ key }) => Buffer.from(key, "base64");
