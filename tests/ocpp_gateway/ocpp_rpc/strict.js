// What the strict charger and the strict back end share. Each prints one JSON object a line:
//
//     {"call": action, "params": ...}       a call that it received
//     {"result": action, "params": ...}     the answer to one of its own
//     {"invalid": text}                     a frame that broke a schema or a rule; the exit status is then 1

const { createValidator } = require('ocpp-rpc');

const CALL = 2;
const ANSWER_AFTER_MS = 10; // or a second call could never be seen to come too early

const print = (line) => console.log(JSON.stringify(line));
const now = () => new Date().toISOString();

function fail(error) {
  print({ invalid: String(error.message) });
  process.exit(1);
}

function strictOptions(version) {
  // The library looks a schema up as `<action>.req` or `<action>.conf`, but its 2.1 file names them otherwise.
  const renamed = () => require('ocpp-rpc/lib/schemas/ocpp2_1.json').map((schema) => ({
    ...schema,
    $id: schema.$id.replace(/Request$/, '.req').replace(/Response$/, '.conf'),
  }));
  const strictModeValidators = version === '2.1' ? [createValidator('ocpp2.1', renamed())] : [];
  return { protocols: [`ocpp${version}`], strictMode: true, strictModeValidators };
}

// The library would let the other side have two calls outstanding, so that rule is checked here.
function serve(client, handlers) {
  const ours = new Set(), theirs = new Set();
  client.on('message', ({ message, outbound }) => {
    const [kind, id] = JSON.parse(message);
    if (kind === CALL && !outbound && theirs.size) fail(Error('two calls are outstanding'));
    if (kind === CALL) (outbound ? ours : theirs).add(id);
    else if (!(outbound ? theirs : ours).delete(id)) fail(Error('an answer to a call that was not made'));
  });
  client.on('strictValidationFailure', ({ error }) => fail(error));
  client.on('badMessage', ({ error }) => fail(error));
  for (const [action, handler] of Object.entries(handlers)) {
    client.handle(action, async ({ params }) => {
      print({ call: action, params, identity: client.identity });
      await new Promise((resolve) => setTimeout(resolve, ANSWER_AFTER_MS));
      return handler(params);
    });
  }
}

module.exports = { fail, now, print, serve, strictOptions };
