// An NDNts member of the State Vector Sync group /sync. It runs until killed.
//
//   sync.js HOST SELF ROUNDS [first]
//
// Two members take turns: the first publishes number 1, and each publishes its next
// only when it hears of the other's, up to ROUNDS. It prints "listening", and then
// "NAME NUMBER" for each number that it hears of.
import { openFace } from "./face.js";

import { AltUri, Name } from "@ndn/packet";
import { SvSync } from "@ndn/svs";

const [host, self, rounds, first] = process.argv.slice(2);
await openFace(host);
const sync = await SvSync.create({ syncPrefix: new Name("/sync") });
const own = sync.add(self);

sync.addEventListener("update", (update) => {
  for (const number of update.seqNums()) {
    console.log(AltUri.ofName(update.id.name), number);
  }
  if (own.seqNum < Number(rounds)) {
    // Once this handler returns, NDNts resets the timer that would send the news.
    setImmediate(() => own.seqNum++);
  }
});
console.log("listening");
if (first) {
  own.seqNum++;
}
