/** The TLS front alone, before a workerd that another process runs. */

import { startFront } from "../../cli/host/front.ts";
import { Lifetime } from "../../cli/lifetime.ts";

const { url, frontSecret, server, port } = JSON.parse(process.argv[2] as string);
await Lifetime.run(async (lifetime) => {
  await startFront({ url: new URL(url), frontSecret }, server, port);
  console.log("listening");
  await lifetime.untilStopped();
});
