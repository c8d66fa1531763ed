// NDNts sending commands as signed Interests with parameters. Both ends know KEY.
//
//   command.js obey HOST KEY              answers until killed
//   command.js send HOST KEY COMMAND...   prints the answer to each, one a line
//
// The answer is "done COMMAND" if the signature holds, and otherwise "refused".
// The first prints a line once it is listening.
import { openFace } from "./face.js";

import { consume, produce } from "@ndn/endpoint";
import { generateSigningKey, HMAC } from "@ndn/keychain";
import { Data, digestSigning, Interest, Name, SignedInterestPolicy } from "@ndn/packet";

const PREFIX = new Name("/object/command");

const [role, host, key, ...commands] = process.argv.slice(2);
const [signer, verifier] = await generateSigningKey("/operator/KEY/1", HMAC, { importRaw: Buffer.from(key) });
const policy = new SignedInterestPolicy(SignedInterestPolicy.Nonce(), SignedInterestPolicy.Time());
const face = await openFace(host);

function obey() {
  produce(PREFIX, async (interest) => {
    const answer = await policy.makeVerifier(verifier).verify(interest).then(
      () => `done ${Buffer.from(interest.appParameters)}`,
      () => "refused",
    );
    return new Data(interest.name, Data.FreshnessPeriod(600_000), Buffer.from(answer));
  }, { dataSigner: digestSigning });
  console.log("listening");
}

async function send() {
  for (const command of commands) {
    const interest = new Interest(PREFIX, Interest.Lifetime(20_000), Buffer.from(command));
    await policy.makeSigner(signer).sign(interest);
    const data = await consume(interest, { verifier: digestSigning });
    console.log(Buffer.from(data.content).toString());
  }
  face.close();
}

await { obey, send }[role]();
