// NDNts moving a file as the segments of /object, over UDP from and to port 6363.
//
//   object.js serve MTU DOWNSTREAM FILE         answers until killed
//   object.js forward MTU DOWNSTREAM UPSTREAM   forwards until killed
//   object.js fetch MTU UPSTREAM FILE           verifies each segment and writes FILE
//
// Packets above MTU leave in NDNLP fragments; a large MTU leaves the cutting to IP.
// The first two print a line once they are listening.
import { webcrypto } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";

import { consume, produce } from "@ndn/endpoint";
import { UdpTransport } from "@ndn/node-transport";
import { Component, Data, digestSigning, Interest, Name } from "@ndn/packet";
import { Encoder, NNI } from "@ndn/tlv";

// Node 18, which Debian 12 ships, lacks this global.
globalThis.crypto ??= webcrypto;

const PREFIX = new Name("/object");
const SEGMENT_TYPE = 50;
const SEGMENT_SIZE = 8000;
// So many segments fit a socket's default receive buffer.
const WINDOW = 4;

const [role, mtu, neighbour, arg] = process.argv.slice(2);

function openFace(host, addRoutes) {
  return UdpTransport.createFace({ addRoutes, lp: { mtu: Number(mtu) } }, { host, port: 6363, bind: { port: 6363 } });
}

const segment = (n) => new Component(SEGMENT_TYPE, Encoder.encode(NNI(n)));

async function serve() {
  const file = readFileSync(arg);
  const last = segment(Math.ceil(file.length / SEGMENT_SIZE) - 1);
  await openFace(neighbour, []);
  produce(PREFIX, async ({ name }) => {
    const start = NNI.decode(name.at(-1).value) * SEGMENT_SIZE;
    const data = new Data(name, Data.FreshnessPeriod(600_000), file.subarray(start, start + SEGMENT_SIZE));
    data.finalBlockId = last;
    await digestSigning.sign(data);
    return data;
  }, { concurrency: WINDOW });
  console.log("listening");
}

async function forward() {
  await openFace(neighbour, []);
  await openFace(arg, [PREFIX]);
  console.log("listening");
}

async function fetch() {
  const face = await openFace(neighbour, [PREFIX]);
  const get = (n) => consume(new Interest(PREFIX.append(segment(n)), Interest.MustBeFresh), { verifier: digestSigning, retx: 5 });
  const first = await get(0);
  const last = NNI.decode(first.finalBlockId.value);
  const contents = [first.content];
  let next = 1;
  await Promise.all(Array.from({ length: WINDOW }, async () => {
    while (next <= last) {
      const n = next++;
      contents[n] = (await get(n)).content;
    }
  }));
  writeFileSync(arg, Buffer.concat(contents));
  face.close();
}

await { serve, forward, fetch }[role]();
