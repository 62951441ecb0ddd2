/** Whether a suite that needs a system package can run. In CI a missing one is a failure. */
export function has(found, howToGetIt) {
  if (found) return true;
  if (process.env.CI) throw new Error(`CI may skip nothing; ${howToGetIt}`);
  process.stderr.write(`Some tests are skipped. To run them, ${howToGetIt}.\n`);
  return false;
}
