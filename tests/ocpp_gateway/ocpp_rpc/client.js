// A charger built on ocpp-rpc in strict mode, which checks every frame both ways against its own schemas.
//
//     node client.js URL ID VERSION [PASSWORD_VARIABLE]      e.g. ws://127.0.0.1:9000/ocpp cp1 2.1
//
// It boots, starts a transaction, reports what its limit lets it draw, and stops the transaction when told
// to over OCPP or when standard input ends. It prints the lines of strict.js, and then {"done": true}.
//
// With ON_DEMAND set it starts only at a remote start or an input line that holds a tag, whatever the answer to
// that, and stops at an empty line. With METER_KEY set, it signs the register of each start and stop in OCMF.

const readline = require('readline');
const { RPCClient } = require('ocpp-rpc');
const { fail, now, print, serve, strictOptions } = require('./strict');

const [url, identity, version, passwordVariable] = process.argv.slice(2);
const VOLTS = 230;
const TAG = 'OCPPRPC';
const VARIABLES = { RateUnit: 'A,W', ProfileStackLevel: '2', PeriodsPerSchedule: '24', Available: 'true' };
const v16 = version === '1.6';
const { ON_DEMAND, METER_KEY } = process.env;

const client = new RPCClient({
  endpoint: url,
  identity,
  password: process.env[passwordVariable],
  ...strictOptions(version),
  reconnect: false,
});

const state = { transactionId: null, seqNo: 0, watts: 0, importWh: 1000, exportWh: 0, atMs: Date.now() };
let finish;
const finished = new Promise((resolve) => { finish = resolve; });

async function call(action, params) {
  const result = await client.call(action, params);
  print({ result: action, params: result });
  return result;
}

function integrate() {
  const wh = (state.watts * (Date.now() - state.atMs)) / 3.6e6;
  state[wh < 0 ? 'exportWh' : 'importWh'] += Math.abs(wh);
  state.atMs = Date.now();
}

function meterValue() {
  integrate();
  const flow = state.watts < 0 ? 'Export' : 'Import';
  const watts = Math.abs(state.watts);
  const samples = [
    { measurand: 'Energy.Active.Import.Register', value: Math.round(state.importWh) },
    { measurand: 'Energy.Active.Export.Register', value: Math.round(state.exportWh) },
    { measurand: `Power.Active.${flow}`, value: watts },
    { measurand: 'SoC', value: 80 },
    ...['L1', 'L2', 'L3'].map((phase) => ({ measurand: `Current.${flow}`, phase, value: watts / 3 / VOLTS })),
  ];
  const sampledValue = v16 ? samples.map((sample) => ({ ...sample, value: String(sample.value) })) : samples;
  return [{ timestamp: now(), sampledValue }];
}

async function signed(context) {
  const [value] = meterValue();
  if (!METER_KEY) return [value];
  const { Signer } = require('@road-labs/ocmf');
  const { Crypto, EcPrivateKey } = require('@road-labs/ocmf-crypto-noble');
  const key = new EcPrivateKey(Buffer.from(METER_KEY, 'hex'), 'secp256r1');
  const wh = Math.round(state.importWh);
  const reading = { TM: `${now().slice(0, 19)},000+0000 S`, TX: context[12], RV: wh / 1000, RU: 'kWh', ST: 'G' };
  const payload = { FV: '1.0', GI: 'Zähler "7" / \\', PG: 'T1', MS: '1', IS: true, IT: 'ISO14443', RD: [reading] };
  const ocmf = await new Signer(new Crypto()).sign(payload, key, 'ECDSA-secp256r1-SHA256');
  const signedMeterValue = {
    signedMeterData: Buffer.from(ocmf).toString('base64'), signingMethod: '', encodingMethod: 'OCMF', publicKey: '',
  };
  value.sampledValue.push(v16 ? { value: ocmf, format: 'SignedData', context } : { value: wh, signedMeterValue, context });
  return [value];
}

function transactionEvent(eventType, triggerReason, fields = {}) {
  const transactionInfo = { transactionId: state.transactionId };
  const seqNo = state.seqNo++;
  return call('TransactionEvent', {
    eventType, triggerReason, seqNo, transactionInfo, timestamp: now(), meterValue: meterValue(), ...fields,
  });
}

function report() {
  if (state.transactionId === null) return;
  const sent = v16
    ? call('MeterValues', { connectorId: 1, transactionId: state.transactionId, meterValue: meterValue() })
    : transactionEvent('Updated', 'MeterValuePeriodic');
  sent.catch(fail);
}

function status(occupied) {
  const fields = v16
    ? { errorCode: 'NoError', status: occupied ? 'Preparing' : 'Available' }
    : { evseId: 1, connectorStatus: occupied ? 'Occupied' : 'Available' };
  return call('StatusNotification', { connectorId: 1, timestamp: now(), ...fields });
}

function setProfile(params) {
  const profile = params.csChargingProfiles ?? params.chargingProfile;
  if (profile.chargingProfilePurpose === 'TxProfile') {
    const [schedule] = [profile.chargingSchedule].flat();
    const [period] = schedule.chargingSchedulePeriod;
    integrate();
    state.watts = (period.setpoint ?? period.limit) * (schedule.chargingRateUnit === 'A' ? 3 * VOLTS : 1);
    print({ watts: state.watts });
    setImmediate(report);
  }
  return { status: 'Accepted' };
}

function remoteStart({ idTag, idToken }) {
  if (state.transactionId !== null) return { status: 'Rejected' };
  setImmediate(() => start(idTag ?? idToken.idToken).catch(fail));
  return { status: 'Accepted' };
}

function reset() {
  setImmediate(() => stop().then(boot).catch(fail));
  return { status: 'Accepted' };
}

function remoteStop() {
  setImmediate(ON_DEMAND ? () => stop().catch(fail) : finish);
  return { status: 'Accepted' };
}

const accepted = () => ({ status: 'Accepted' });
const handlers = {
  GetConfiguration: ({ key }) => ({ unknownKey: key }),
  GetVariables: ({ getVariableData }) => ({
    getVariableResult: getVariableData.map(({ component, variable }) => ({
      component,
      variable,
      attributeStatus: variable.name in VARIABLES ? 'Accepted' : 'UnknownVariable',
      attributeValue: VARIABLES[variable.name],
    })),
  }),
  SetVariables: ({ setVariableData }) => ({
    setVariableResult: setVariableData.map(({ component, variable }) => ({
      component, variable, attributeStatus: 'Accepted',
    })),
  }),
  TriggerMessage: ({ requestedMessage }) => {
    if (!['MeterValues', 'TransactionEvent'].includes(requestedMessage)) return { status: 'NotImplemented' };
    setImmediate(report);
    return accepted();
  },
  ChangeConfiguration: accepted,
  DataTransfer: accepted,
  NotifyAllowedEnergyTransfer: accepted,
  ClearChargingProfile: () => ({ status: 'Unknown' }),
  SetChargingProfile: setProfile,
  RemoteStartTransaction: remoteStart,
  RequestStartTransaction: remoteStart,
  Reset: reset,
  RemoteStopTransaction: remoteStop,
  RequestStopTransaction: remoteStop,
};

async function start(tag) {
  if (v16) {
    await call('Authorize', { idTag: tag });
    const fields = { connectorId: 1, idTag: tag, meterStart: state.importWh, timestamp: now() };
    state.transactionId = (await call('StartTransaction', fields)).transactionId;
    const { transactionId } = state;
    if (METER_KEY) await call('MeterValues', { connectorId: 1, transactionId, meterValue: await signed('Transaction.Begin') });
    return;
  }
  const idToken = { idToken: tag, type: 'ISO14443' };
  await call('Authorize', { idToken });
  const values = await signed('Transaction.Begin');
  state.transactionId = `rpc-${Date.now()}`;
  await transactionEvent('Started', 'Authorized', { idToken, evse: { id: 1, connectorId: 1 }, meterValue: values });
  const chargingNeeds = {
    requestedEnergyTransfer: 'AC_three_phase',
    departureTime: new Date(Date.now() + 12 * 3.6e6).toISOString(),
    acChargingParameters: { energyAmount: 10000, evMinCurrent: 6, evMaxCurrent: 32, evMaxVoltage: 400 },
  };
  if (version === '2.1') {
    chargingNeeds.requestedEnergyTransfer = 'AC_BPT';
    chargingNeeds.v2xChargingParameters = { maxDischargePower: 11000, evTargetEnergyRequest: 10000 };
  }
  await call('NotifyEVChargingNeeds', { evseId: 1, chargingNeeds });
}

async function stop() {
  if (state.transactionId === null) return;
  integrate();
  state.watts = 0;
  print({ watts: 0 });
  const values = await signed('Transaction.End');
  const fields = { transactionId: state.transactionId, meterStop: Math.round(state.importWh), timestamp: now() };
  const sent = v16
    ? call('StopTransaction', { ...fields, transactionData: values })
    : transactionEvent('Ended', 'StopAuthorized', { meterValue: values });
  state.transactionId = null;
  await sent;
  print({ stopped: fields.meterStop });
}

async function boot() {
  await call('BootNotification', v16
    ? { chargePointVendor: 'ocpp-rpc', chargePointModel: 'strict' }
    : { reason: 'PowerUp', chargingStation: { vendorName: 'ocpp-rpc', model: 'strict' } });
  await call('Heartbeat', {});
  await status(true);
}

async function obey() {
  for await (const tag of readline.createInterface({ input: process.stdin })) {
    if (ON_DEMAND) await (tag ? start(tag) : stop());
  }
}

async function main() {
  serve(client, handlers);
  await client.connect();
  await boot();
  if (!ON_DEMAND) await start(TAG);
  const reporting = setInterval(report, 2000);
  obey().then(finish, fail);
  await finished;
  clearInterval(reporting);
  await stop();
  await status(false);
  await client.close({ awaitPending: true });
  print({ done: true });
  process.stdin.destroy();
}

main().catch(fail);
