/** Where a request came from, for sharing out what anyone may ask for. It is never an identity. */
export function sourceOfAddress(address: string): string {
  if (address.includes(".")) return address;
  // One IPv6 site has a whole /64.
  const [head = [], tail = []] = address.split("::").map((part) => (part ? part.split(":") : []));
  const zeros = Array.from({ length: Math.max(0, 8 - head.length - tail.length) }, () => "0");
  return [...head, ...zeros, ...tail].slice(0, 4).join(":");
}
