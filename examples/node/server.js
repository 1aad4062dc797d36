// An API that accepts Keyturn's access tokens.
import { createServer } from "node:http";
import { createVerifier } from "./verifier.js";

const { ISSUER, AUDIENCE = "https://api.example.org", PORT = "3000", JWKS_COOLDOWN = "30" } = process.env;
if (!ISSUER) throw new Error("set ISSUER to the issuer's URL, such as http://127.0.0.1:8080");

const verify = await createVerifier({ issuer: ISSUER, audience: AUDIENCE, cooldown: Number(JWKS_COOLDOWN) });

/**
 * @param {import("node:http").IncomingMessage} request
 * @returns {Promise<{status: number, challenge?: string, body?: object}>}
 */
async function answer(request) {
  if (request.method !== "GET" || request.url?.split("?")[0] !== "/") return { status: 404 };
  const token = request.headers.authorization?.match(/^Bearer +(\S+)$/i)?.[1];
  if (!token) return { status: 401, challenge: "Bearer" };
  let claims;
  try {
    claims = await verify(token);
  } catch (error) {
    console.warn(`refused a token: ${error}`);
    return { status: 401, challenge: 'Bearer error="invalid_token"' };
  }
  if (typeof claims.scope !== "string" || !claims.scope.split(" ").includes("read")) {
    return { status: 403, challenge: 'Bearer error="insufficient_scope", scope="read"' };
  }
  return { status: 200, body: { sub: claims.sub } };
}

createServer(async (request, response) => {
  const { status, challenge, body } = await answer(request);
  if (challenge) response.setHeader("WWW-Authenticate", challenge);
  if (body) response.setHeader("Content-Type", "application/json");
  response.writeHead(status).end(JSON.stringify(body));
}).listen(Number(PORT), "127.0.0.1");
