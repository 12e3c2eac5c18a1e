// A controller in plain Node.js: it heats the tank with surplus PV, and with the grid when cold.
// Usage: node thermostat.mjs [PORT]. The protocol is in docs/remote.md.
import { createHash, randomUUID, timingSafeEqual } from "node:crypto";
import { createServer } from "node:http";

function open({ on_c = 56, off_c = 62, ...unknown }) {
  for (const name of Object.keys(unknown)) refuse(422, `no option '${name}'; use on_c or off_c`);
  if (!(Number.isFinite(on_c) && Number.isFinite(off_c) && on_c < off_c))
    refuse(422, "on_c and off_c must be numbers, with on_c the lower");
  return { on_c, off_c, heating: false };
}

const actions = {
  setup(self, { site }) {
    if (!("rod_kw" in site.setpoints)) refuse(422, `${site.name} has no setpoint rod_kw`);
    self.rod_kw = site.parameters["tank.rod_nominal_kw"];
    return { horizon_s: site.step_s, outputs: ["heating"] };
  },
  step(self, { sensors, forecast }) {
    self.heating = sensors.tank_mean_c < (self.heating ? self.off_c : self.on_c);
    const surplus_kw = Math.max(forecast.pv_kw[0] - forecast.load_kw[0], 0);
    const rod_kw = self.heating ? self.rod_kw : Math.min(surplus_kw, self.rod_kw);
    return { values: { rod_kw, preheat_c: 45, heating: Number(self.heating) } };
  },
  "get-state": (self) => ({ state: self.heating ? "on" : "off" }),
  "set-state"(self, { state }) {
    self.heating = state === "on";
    return {};
  },
};

// The rest is the same for any controller.
const sessions = new Map();
const token = (process.env.COSIM_TOKEN ?? "").trim();
const digest = (text) => createHash("sha256").update(text).digest();

function refuse(status, text) {
  throw Object.assign(new Error(text), { status });
}

async function read(request) {
  if (!request.headers["content-type"]?.startsWith("application/json")) refuse(415, "send JSON");
  if (!request.headers["content-length"]) refuse(411, "send a Content-Length");
  if (request.headers["content-length"] > 64 * 2 ** 20) refuse(413, "the body is too large");
  const chunks = [];
  for await (const chunk of request) chunks.push(chunk);
  try {
    return JSON.parse(Buffer.concat(chunks));
  } catch {
    refuse(400, "the body is not JSON");
  }
}

async function answer(request) {
  const { method, url, headers } = request;
  if (headers.origin || !/^(127\.0\.0\.1|localhost)(:\d+)?$/.test(headers.host))
    refuse(403, "requests from web pages are refused");
  if (token && !timingSafeEqual(digest(headers.authorization ?? ""), digest(`Bearer ${token}`)))
    refuse(401, "wrong token");
  if (method === "GET" && url === "/")
    return { protocol: "cosim-controller", version: 1, kind: "building" };
  const [, root, id, action] = url.split("/");
  if (root !== "sessions") refuse(404, "no such route");
  if (method === "DELETE") {
    sessions.delete(id);
    return {};
  }
  const message = await read(request);
  if (!id) {
    for (const [key, { used }] of sessions) if (Date.now() - used > 3600e3) sessions.delete(key);
    if (sessions.size >= 4096) refuse(503, "too many sessions");
    const session = randomUUID();
    sessions.set(session, { self: open(message.options ?? {}), used: Date.now() });
    return { session, period_s: null };
  }
  const session = sessions.get(id) ?? refuse(404, "no such session");
  if (!Object.hasOwn(actions, action)) refuse(404, "no such route");
  session.used = Date.now();
  return actions[action](session.self, message);
}

const server = createServer(async (request, response) => {
  const reply = await answer(request).catch((error) => {
    response.statusCode = error.status ?? 500;
    return { error: error.status ? error.message : error.stack };
  });
  response.setHeader("Content-Type", "application/json");
  response.end(JSON.stringify(reply));
});
server.listen(Number(process.argv[2] ?? 8750), "127.0.0.1", () =>
  console.log(`Serving thermostat at http://127.0.0.1:${server.address().port}`),
);
