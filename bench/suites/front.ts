/** The TLS front and nginx, each one process, as mTLS proxies to one empty Worker. */

import { spawn } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Supervised } from "../../chaos/supervised.ts";
import { freePort } from "../../chaos/wire.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { waitFor } from "../../cli/waiting.ts";
import { alternated, CONNECTIONS, load } from "../load.ts";
import { type Report, ratios } from "../report.ts";
import { clientOf, newContext, startBaseline } from "../rig.ts";

const REQUESTS = 15_000;

export async function front(lifetime: Lifetime, report: Report): Promise<void> {
  const nginxPath = ["/usr/sbin/nginx", "/usr/local/bin/nginx", "/opt/homebrew/bin/nginx"].find((path) =>
    existsSync(path),
  );
  if (!nginxPath) throw new Error("the suite front needs nginx (apt install nginx-light)");
  const context = await newContext(lifetime);
  const { dir, authority } = context;
  const { url, frontSecret } = await startBaseline(context, "hono");
  const server = await authority.credentials("server", "localhost", "server");
  const [ownPort, nginxPort] = [await freePort(), await freePort()];

  const script = fileURLToPath(new URL("../processes/front.ts", import.meta.url));
  const own = new Supervised(
    [script, JSON.stringify({ url, frontSecret, server, port: ownPort })],
    join(dir, "front.log"),
  );
  lifetime.atEnd(() => own.kill());
  await own.start("listening");

  // It tells the Worker of the client's certificate in the same header.
  const blob = JSON.stringify({
    frontSecret,
    tlsClientAuth: {
      certFingerprintSHA1: "$ssl_client_fingerprint",
      certRFC9440: "$ssl_client_escaped_cert",
    },
  });
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${dir};`,
  );
  writeFileSync(
    join(dir, "nginx.conf"),
    `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
     http {
       access_log off; keepalive_requests 1000000; ${temporary.join(" ")}
       upstream worker { server ${url.host}; keepalive 64; keepalive_requests 1000000; keepalive_timeout 2s; }
       server {
         listen 127.0.0.1:${nginxPort} ssl; ssl_protocols TLSv1.3; ssl_verify_client optional_no_ca;
         ssl_certificate ${server.cert}; ssl_certificate_key ${server.key};
         location / { proxy_pass http://worker; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header MF-CF-Blob '${blob}'; }
       }
     }`,
  );
  const nginx = spawn(nginxPath, ["-p", dir, "-c", "nginx.conf", "-e", "stderr"], { stdio: "inherit" });
  lifetime.atEnd(() => nginx.kill());

  const [viaOwn, viaNginx] = [
    await clientOf(context, `https://localhost:${ownPort}`, "client"),
    await clientOf(context, `https://localhost:${nginxPort}`, "client"),
  ];
  await waitFor("nginx", 10_000, () => viaNginx.send("/").then(Boolean, () => false));
  const rounds = await alternated({
    nginx: () => load(REQUESTS, () => viaNginx.send("/")),
    "the TLS front": () => load(REQUESTS, () => viaOwn.send("/")),
  });
  report.loads(`An mTLS proxy to an empty Worker, ${CONNECTIONS} connections`, rounds);
  report.judge("TLS front: requests/s, to nginx's", ratios(rounds["the TLS front"], rounds.nginx), {
    atLeast: 0.5,
  });
}
