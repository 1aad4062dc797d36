// A public client's DPoP flow by oauth4webapi. dpop_test.go starts the issuer and the API.
import assert from "node:assert/strict";
import { decodeJwt } from "jose";
import * as oauth from "oauth4webapi";

const { ISSUER = "", API = "", PASSWORD = "" } = process.env;
const plainHTTP = { [oauth.allowInsecureRequests]: true };

const issuer = new URL(ISSUER);
const server = await oauth.processDiscoveryResponse(issuer, await oauth.discoveryRequest(issuer, plainHTTP));
assert.ok(server.dpop_signing_alg_values_supported?.includes("ES256"), "discovery offers DPoP");

/** @type {oauth.Client} */
const client = { client_id: "app" };
const holder = oauth.DPoP(client, await oauth.generateKeyPair("ES256"));
const stranger = oauth.DPoP(client, await oauth.generateKeyPair("ES256"));

/**
 * @param {string} token
 * @param {oauth.DPoPHandle} [DPoP]
 */
function call(token, DPoP) {
  return oauth.protectedResourceRequest(token, "GET", new URL("?page=2", API), undefined, undefined, { ...plainHTTP, DPoP });
}

/**
 * @param {oauth.TokenEndpointResponse} tokens
 * @param {oauth.DPoPHandle} [DPoP]
 */
async function refresh({ refresh_token }, DPoP) {
  assert.ok(refresh_token, "there is a refresh token");
  const response = await oauth.refreshTokenGrantRequest(server, client, oauth.None(), refresh_token, { ...plainHTTP, DPoP });
  return oauth.processRefreshTokenResponse(server, client, response);
}

/** @param {oauth.TokenEndpointResponse} tokens */
async function worksForItsHolderAlone(tokens) {
  const claims = decodeJwt(tokens.access_token);
  assert.equal(tokens.token_type, "dpop");
  assert.deepEqual(claims.cnf, { jkt: await holder.calculateThumbprint() });
  assert.deepEqual(await (await call(tokens.access_token, holder)).json(), { sub: claims.sub });
  for (const other of [stranger, undefined]) {
    await assert.rejects(call(tokens.access_token, other), { name: "WWWAuthenticateChallengeError", status: 401 });
    await assert.rejects(refresh(tokens, other), { error: "invalid_grant" });
  }
}

const credentials = { username: "ada", password: PASSWORD };
const response = await oauth.genericTokenEndpointRequest(server, client, oauth.None(), "password", credentials, { ...plainHTTP, DPoP: holder });
const first = await oauth.processGenericTokenEndpointResponse(server, client, response);
await worksForItsHolderAlone(first);

const second = await refresh(first, holder);
assert.notEqual(second.refresh_token, first.refresh_token);
await worksForItsHolderAlone(second);
