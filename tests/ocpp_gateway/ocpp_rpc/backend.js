// A billing back end built on ocpp-rpc in strict mode.
//
//     node backend.js PORT VERSION
//
// It wants the password in BACKEND_PASSWORD, and blocks the tag BLOCKED. It checks each signed value against the
// key in METER_PUBLIC_KEY, and prints {"verified": true or false}. A line {"identity", "action", "params"} on
// standard input makes a call.

const readline = require('readline');
const { Verifier } = require('@road-labs/ocmf');
const { Crypto } = require('@road-labs/ocmf-crypto-noble');
const { RPCServer } = require('ocpp-rpc');
const { fail, now, print, serve, strictOptions } = require('./strict');

const [port, version] = process.argv.slice(2);
const clients = new Map();
const crypto = new Crypto();
let lastId = 9000;

const status = (tag) => ({ status: tag === 'BLOCKED' ? 'Blocked' : 'Accepted' });
const verdict = ({ idTag, idToken }) =>
  idTag ? { idTagInfo: status(idTag) } : idToken ? { idTokenInfo: status(idToken.idToken) } : {};

async function bill(params) {
  for (const sample of (params.meterValue ?? params.transactionData ?? []).flatMap((each) => each.sampledValue)) {
    const signed = sample.format === 'SignedData' ? sample.value
      : sample.signedMeterValue && Buffer.from(sample.signedMeterValue.signedMeterData, 'base64').toString();
    if (!signed) continue;
    const key = await crypto.decodeEcPublicKey(Buffer.from(process.env.METER_PUBLIC_KEY, 'hex'), 'spki-der');
    print({ verified: (await new Verifier(crypto).parseAndVerify(signed, key)).verified });
  }
  return verdict(params);
}

const handlers = {
  BootNotification: () => ({ status: 'Accepted', interval: 300, currentTime: now() }),
  Heartbeat: () => ({ currentTime: now() }),
  StatusNotification: () => ({}),
  NotifyEVChargingNeeds: () => ({ status: 'Accepted' }),
  Authorize: verdict,
  StartTransaction: (params) => ({ transactionId: ++lastId, ...verdict(params) }),
  MeterValues: bill,
  StopTransaction: bill,
  TransactionEvent: bill,
};

async function main() {
  const server = new RPCServer(strictOptions(version));
  server.auth((accept, reject, { password }) =>
    password?.toString() === process.env.BACKEND_PASSWORD ? accept() : reject(401));
  server.on('client', (client) => {
    clients.set(client.identity, client);
    serve(client, handlers);
  });
  await server.listen(Number(port), '127.0.0.1');
  print({ listening: true });
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { identity, action, params } = JSON.parse(line);
    print({ result: action, params: await clients.get(identity).call(action, params) });
  }
  print({ done: true });
  process.exit(0);
}

main().catch(fail);
