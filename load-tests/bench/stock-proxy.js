// Plain JavaScript, so that no loader stands between it and Node, as none does for the built guard.
import httpProxy from "@fastify/http-proxy";
import { fastify } from "fastify";

const app = fastify();
await app.register(httpProxy, { upstream: process.argv[2] });
console.log(JSON.stringify({ msg: "listening", url: await app.listen({ host: "127.0.0.1", port: 0 }) }));
