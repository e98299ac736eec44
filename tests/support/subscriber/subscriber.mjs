// A subscriber that needs only docs/protocol.md. It saves each view of each page as FOLDER/INDEX-PAGE-VIEW.pbm.
// Usage: node subscriber.mjs ADDRESS FOLDER [viewer|sink]
import { createHmac, randomInt } from "node:crypto";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { inflateSync } from "node:zlib";
import { decode, encode } from "@msgpack/msgpack";
import { Dealer } from "zeromq";

const [address, folder, role = "viewer"] = process.argv.slice(2);
if (!folder || !["viewer", "sink"].includes(role)) fail("usage: node subscriber.mjs ADDRESS FOLDER [viewer|sink]");
const socket = new Dealer({ receiveTimeout: 4000, sendTimeout: 0, linger: 0 }); // A send never waits, so none overlap.
const token = randomInt(2 ** 48 - 1);
let sent = 0, received = 0, hubToken;

function fail(reason) {
  console.error(reason);
  process.exit(1);
}

const send = (header) => socket.send(encode([1, token, sent++, header]));
const confirm = (run, fields) => send({ kind: "confirm", key: `${run.name}-${run.started}`, ...fields });

async function receive() {
  const [envelope, piece] = await socket.receive().catch((error) => fail(`no packet from the hub: ${error.message}`));
  const [version, tokenOrReason, serial, header] = decode(envelope);
  if (version === 0) fail(`refused: ${tokenOrReason ?? "the hub doesn't know this session"}`);
  hubToken ??= tokenOrReason;
  if (tokenOrReason !== hubToken || serial > received) fail("the session broke");
  if (serial < received) return receive(); // A repeat does no harm.
  received++;
  return { header, piece };
}

async function proof() {
  const { INKSTREAM_SECRET, XDG_STATE_HOME = `${homedir()}/.local/state` } = process.env; // This is Linux's folder.
  const secret = INKSTREAM_SECRET ?? (await readFile(`${XDG_STATE_HOME}/inkstream/secret-1`, "ascii"));
  return createHmac("sha256", secret.trim()).update(`node ${token} ${hubToken}`).digest("hex");
}

function toPbm({ width, height, deflated }, bytes) {
  let rows = deflated ? inflateSync(bytes) : bytes;
  if (deflated) rows = rows.filter((_, at) => at % (Math.ceil(width / 8) + 1)); // PBM has no zero byte before a row.
  return Buffer.concat([Buffer.from(`P4\n${width} ${height}\n`), rows.map((byte) => ~byte)]); // In PBM, paper is 0.
}

await mkdir(folder, { recursive: true });
socket.connect(address.includes("://") ? address : `tcp://${address}`);
await send({ kind: "hello", role, revision: 3 });
setInterval(() => send({ kind: "ping" }), 500); // The hub ends a session that is silent for 4 s.
for (;;) {
  const { kind, run, origin, parts } = (await receive()).header;
  for (const part of parts ?? []) {
    const pieces = []; // Parts of no use here are read too, since they stand before the next header.
    for (let left = part.size; left > 0; left -= pieces.at(-1).length) pieces.push((await receive()).piece);
    if (kind !== "result" || part.holds !== "bits") continue;
    await writeFile(`${folder}/${origin.index}-${part.page}-${part.view}.pbm`, toPbm(part, Buffer.concat(pieces)));
  }
  if (kind === "challenge") await send({ kind: "proof", proof: await proof() });
  if (kind === "result") {
    console.log(`${run.name} ${origin.index}`);
    await (role === "sink" ? confirm(run, { through: origin.index }) : send({ kind: "ready" }));
  }
  if (kind === "end" && role === "sink") await confirm(run, { closed: true });
}
