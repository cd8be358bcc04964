import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { get } from "node:https";
import { join } from "node:path";
import { connect, nkeys } from "@nats-io/transport-node";
import { findNatsServer } from "@weir/nats-server";
import { ensureSecrets, readSecrets, readToken, signToken } from "@weir/secrets";
import { expect, onTestFinished, test } from "vitest";
import { Weir } from "weir";
import { WebSocket } from "ws";
import { openWorkplace, reservePort, startBroker, WEIR } from "#launcher";
import { certificateFor } from "../../../cli/src/service/listen-security.ts";
import { readNatsLogin } from "../../../cli/src/service/nats-login.ts";

async function freeAddress() {
  const { port, release } = await reservePort();
  onTestFinished(release);
  return `127.0.0.1:${port}`;
}

/** Writes ca.pem, and cert.pem with cert.key for 127.0.0.1. */
function makeCertificates(cwd) {
  const common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1";
  for (const own of [
    "-subj /CN=authority -keyout ca.key -out ca.pem",
    "-subj /CN=weir -keyout cert.key -out cert.pem -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1",
  ])
    execFileSync("openssl", `${common} ${own}`.split(" "), { cwd, stdio: "pipe" });
  return readFileSync(join(cwd, "ca.pem"), "utf8");
}

async function startNats(place, config) {
  const address = await freeAddress();
  writeFileSync(join(place.directory, "nats.conf"), `listen: "${address}"\n${config}`);
  const server = place.start([(await findNatsServer()).path, "--config", "nats.conf"]);
  await expect.poll(() => server.output()).toContain("Server is ready");
  return address;
}

test("the gateway serves TLS over a NATS that demands a client certificate, and follows a key rotation", async () => {
  const place = await openWorkplace();
  const ca = makeCertificates(place.directory);
  await place.weir("secrets", "init", "secrets", "--nats", "auth");
  const nats = await startNats(
    place,
    `jetstream { store_dir: "data" }
     tls { cert_file: "cert.pem", key_file: "cert.key", ca_file: "ca.pem", verify: true }
     include ./auth/authorization.conf`,
  );
  const address = await freeAddress();
  const url = `https://${address}`;
  const start = (name, ...flags) =>
    place.start([...WEIR, "service", name, ...flags], {
      WEIR_NATS_URL: `tls://${nats}`,
      WEIR_NATS_CA: "ca.pem",
      WEIR_NATS_CERT: "cert.pem",
      WEIR_NATS_KEY: "cert.key",
      WEIR_SECRETS: `secrets/services/${name}`,
    });
  start(
    "connector-gateway",
    "--listen",
    address,
    "--tls-cert",
    "cert.pem",
    "--tls-key",
    "cert.key",
    "--allow-origin",
    "https://app.example",
  );
  start("hub-router");
  const ready = async () =>
    (await once(get(`${url}/readyz`, { ca, agent: false }), "response"))[0].resume().statusCode;
  await expect.poll(ready).toBe(200);
  const socket = new WebSocket(`${url}/socket`, "weir.v1", { ca, origin: "https://app.example" });
  await once(socket, "open");
  socket.send("not a frame");
  expect(String((await once(socket, "close"))[1])).toContain("SocketFrame");

  const sign = async () => signToken(await readSecrets(join(place.directory, "secrets")), { scope: "read" });
  const list = (token, trusted = { ca }) => {
    const weir = new Weir({ url, token, ...trusted });
    return weir.storyRuns().finally(() => weir.close());
  };
  const old = await sign();
  expect(await list(old)).toEqual([]);
  await expect(list(old, {})).rejects.toThrow(/certificate/);
  const env = { WEIR_URL: url, WEIR_TOKEN: old, WEIR_CA: "ca.pem" };
  const [listed, connected] = await Promise.all([
    place.start([...WEIR, "runs", "list"], env).ended,
    place.start([...WEIR, "connect", "--run", "r", "--step", "s"], env).ended,
  ]);
  expect(listed.code, listed.stderr).toBe(0);
  expect(connected.stderr).toContain("a read-only token may not call");

  await place.weir("secrets", "rotate", "--data", "secrets");
  const fresh = await sign();
  expect([await list(fresh), await list(old)]).toEqual([[], []]);
  await place.weir("secrets", "retire", "--data", "secrets");
  await expect.poll(() => list(old).catch((error) => error.code)).toBe("unauthenticated");
  expect(await list(fresh)).toEqual([]);
});

test("a tls:// URL never falls back to a server in clear", async () => {
  const server = await startBroker();
  onTestFinished(() => server.stop());
  const login = await readNatsLogin(server.url.replace("nats:", "tls:"), "hub-router", server.secrets, {});
  await expect(connect(login)).rejects.toThrow(/tls/i);
});

test("a credentials file logs in to a NATS that is run by an operator", async () => {
  const place = await openWorkplace();
  const [operator, account, user] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createUser()];
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const issue = (issuer, subject, nats) => {
    const claims = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { version: 2, ...nats } };
    const text = `${encode({ typ: "JWT", alg: "ed25519-nkey" })}.${encode(claims)}`;
    return `${text}.${Buffer.from(issuer.sign(Buffer.from(text))).toString("base64url")}`;
  };
  const limits = { subs: -1, data: -1, payload: -1 };
  const address = await startNats(
    place,
    `operator: "${issue(operator, operator, { type: "operator" })}"
     resolver: MEMORY
     resolver_preload { ${account.getPublicKey()}: "${issue(operator, account, { type: "account", limits: { ...limits, conn: -1 } })}" }`,
  );
  const block = (title, text) => `-----BEGIN ${title}-----\n${text}\n------END ${title}------\n\n`;
  const path = join(place.directory, "user.creds");
  writeFileSync(
    path,
    block("NATS USER JWT", issue(account, user, { type: "user", ...limits })) +
      block("USER NKEY SEED", Buffer.from(user.getSeed())),
  );

  const secrets = await ensureSecrets(place.directory);
  const logIn = async (env) =>
    (await connect(await readNatsLogin(address, "hub-router", secrets, env))).close();
  await logIn({ WEIR_NATS_CREDS: path });
  await expect(logIn({})).rejects.toThrow(/authoriz/i);
});

test("an address beyond loopback needs a certificate or an explicit flag", async () => {
  for (const host of ["0.0.0.0", "::", "192.0.2.1", "127.example.test"]) {
    await expect(certificateFor({ host, port: 0 }, {})).rejects.toThrow("--allow-plaintext");
    expect(await certificateFor({ host, port: 0 }, { allowPlaintext: true })).toBeUndefined();
  }
  for (const host of ["127.0.0.1", "::1", "localhost"])
    expect(await certificateFor({ host, port: 0 }, {})).toBeUndefined();
});

test("token create signs the scope and lifetime that its flags give, and refuses half a scope", async () => {
  const { weir, directory } = await openWorkplace();
  const secrets = await ensureSecrets(directory);
  const create = async (flags) => {
    const { code, stdout } = await weir("token", "create", "--data", ".", ...flags.split(" "));
    return code || readToken(secrets, stdout.trim());
  };
  const flags = [
    "--run r --step s --expires-in 1h",
    "--stream a --emit-to b --expires-in never",
    "--step s",
    "--read-only --agent a",
  ];
  expect(await Promise.all(flags.map(create))).toMatchObject([
    {
      grant: { scope: "step", namespace: "default", run: "r", step: "s" },
      expiresAt: expect.closeTo(Date.now() + 3_600_000, -5),
    },
    { grant: { scope: "worker", stream: "a", emitTo: ["b"] }, expiresAt: Number.POSITIVE_INFINITY },
    2,
    2,
  ]);
});
