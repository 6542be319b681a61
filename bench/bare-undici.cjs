// The least that a Node program can do for a list of GETs. Arguments: ORIGIN COUNT CONNECTIONS.
const { Client } = require('undici');

const [origin, count, connections] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])];
let sent = 0;

function next(client) {
  if (sent >= count) return void client.close();
  client.dispatch(
    { path: `/${++sent}`, method: 'GET' },
    {
      onRequestStart() {},
      onResponseStart() {},
      onResponseData() {},
      onResponseEnd: () => queueMicrotask(() => next(client)),
      onResponseError(_, error) {
        throw error;
      },
    },
  );
}

for (let index = 0; index < connections; index++) next(new Client(origin));
