// An HTTP service whose worker processes share one file: node service.js FILE [PORT]
//
//   POST /orders/ID   records an order, once however often it is sent
//   GET  /orders      counts them
const cluster = require('node:cluster');
const http = require('node:http');
const { RWMutex } = require('fs-mutex');

const WORKERS = 4;
const [file = 'orders.json', port = 0] = process.argv.slice(2);

// Every request of a worker uses this one object.
const orders = new RWMutex(file, { timeout: 10_000 });

const load = async (hold) => JSON.parse((await hold.readFile('utf8')) || '[]');

const count = () => orders.withRLock(async (hold) => (await load(hold)).length);

function record(id) {
  return orders.withLock(async (hold) => {
    const ids = new Set(await load(hold)).add(id);
    // Atomic, so a worker that is killed here leaves the old list or the new.
    await hold.replace(JSON.stringify([...ids]));
    return ids.size;
  });
}

async function serve({ method, url }, response) {
  try {
    const total = await (method === 'POST' ? record(url.split('/').pop()) : count());
    response.end(JSON.stringify({ orders: total, worker: process.pid }));
  } catch (error) {
    response.writeHead(error.temporary ? 503 : 500).end(error.code);
  }
}

if (cluster.isPrimary) {
  cluster.once('listening', (_, address) => console.log(`http://127.0.0.1:${address.port}/orders`));
  // The kernel has freed a dead worker's lock, so there is nothing to clear up.
  cluster.on('exit', () => cluster.fork());
  for (let started = 0; started < WORKERS; started++) cluster.fork();
} else {
  http.createServer(serve).listen(Number(port), '127.0.0.1');
}
