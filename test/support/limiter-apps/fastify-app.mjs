// @fastify/rate-limit, with its default headers. Arguments: PORT LIMIT WINDOW_MS.
import rateLimit from '@fastify/rate-limit';
import fastify from 'fastify';

const [port, max, timeWindow] = process.argv.slice(2).map(Number);
const app = fastify();
await app.register(rateLimit, { max, timeWindow });
app.addHook('onSend', async (_, reply) => console.log(Date.now() / 1000, reply.statusCode));
app.get('/*', async () => 'ok\n');
await app.listen({ host: '127.0.0.1', port });
