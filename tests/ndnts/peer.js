// An NDNts application on one UDP face, from port 6363 to port 6363 of HOST.
//
//   peer.js produce HOST PREFIX SIZE   answers with SIZE random bytes until killed
//   peer.js consume HOST NAME...       fetches each name in turn
//
// Each Data served or verified is one line of JSON on stdout. The producer
// prints an empty object first, once it is listening.
import { randomBytes, webcrypto } from "node:crypto";

import { consume, produce } from "@ndn/endpoint";
import { UdpTransport } from "@ndn/node-transport";
import { AltUri, Data, digestSigning, Interest } from "@ndn/packet";
import { Encoder } from "@ndn/tlv";

// Node 18, which Debian 12 ships, lacks this global.
globalThis.crypto ??= webcrypto;

const [role, host, ...args] = process.argv.slice(2);
const face = await UdpTransport.createFace({}, { host, port: 6363, bind: { port: 6363 } });

function report(data) {
  const wire = Buffer.from(Encoder.encode(data)).toString("base64");
  console.log(JSON.stringify({ name: AltUri.ofName(data.name), wire }));
}

if (role === "produce") {
  const [prefix, size] = args;
  produce(prefix, async (interest) => {
    const data = new Data(interest.name, Data.FreshnessPeriod(600_000), randomBytes(Number(size)));
    await digestSigning.sign(data);
    report(data);
    return data;
  });
  console.log("{}");
} else {
  for (const name of args) {
    const interest = new Interest(name, Interest.MustBeFresh, Interest.Lifetime(20_000));
    report(await consume(interest, { verifier: digestSigning }));
  }
  face.close();
}
