// Import this first: NDNts reads the global `crypto` as it loads, and Node 18,
// which Debian 12 ships, lacks it.
import { webcrypto } from "node:crypto";

globalThis.crypto ??= webcrypto;

// Opens a UDP face from port 6363 to port 6363 of host, as the default route.
export async function openFace(host) {
  const { UdpTransport } = await import("@ndn/node-transport");
  return UdpTransport.createFace({}, { host, port: 6363, bind: { port: 6363 } });
}
