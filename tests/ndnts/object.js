// NDNts moving a file as the segments of /object, over UDP from and to port 6363.
//
//   object.js serve MTU DOWNSTREAM FILE         answers until killed
//   object.js forward MTU DOWNSTREAM UPSTREAM   forwards until killed
//   object.js fetch MTU UPSTREAM FILE SEGMENTS  verifies each segment and writes FILE
//
// Packets above MTU leave in NDNLP fragments; a large MTU leaves fragmenting to IP.
// The window, the retransmissions and the buffers are NDNts's own.
// The first two print a line once they are listening.
import { webcrypto } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";

import { UdpTransport } from "@ndn/node-transport";
import { digestSigning, Name } from "@ndn/packet";
import { BufferChunkSource, fetch as fetchSegments, serve as serveSegments } from "@ndn/segmented-object";

// Node 18, which Debian 12 ships, lacks this global.
globalThis.crypto ??= webcrypto;

const PREFIX = new Name("/object");
const SEGMENT_SIZE = 8000;

const [role, mtu, neighbour, arg, segments] = process.argv.slice(2);

function openFace(host, addRoutes) {
  return UdpTransport.createFace({ addRoutes, lp: { mtu: Number(mtu) } }, { host, port: 6363, bind: { port: 6363 } });
}

async function serve() {
  await openFace(neighbour, []);
  serveSegments(PREFIX, new BufferChunkSource(readFileSync(arg), { chunkSize: SEGMENT_SIZE }), { freshnessPeriod: 600_000 });
  console.log("listening");
}

async function forward() {
  await openFace(neighbour, []);
  await openFace(arg, [PREFIX]);
  console.log("listening");
}

async function fetch() {
  const face = await openFace(neighbour, [PREFIX]);
  // Without a range, the fetcher asks for a window's worth of segments beyond the last, which all miss.
  const segmentRange = [0, Number(segments)];
  writeFileSync(arg, await fetchSegments(PREFIX, { segmentRange, verifier: digestSigning, modifyInterest: { mustBeFresh: true } }));
  face.close();
}

await { serve, forward, fetch }[role]();
