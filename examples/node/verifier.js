import { createRemoteJWKSet, jwtVerify } from "jose";
import { followRevocations } from "./revocations.js";

/**
 * Follows the issuer's keys and revocations, and returns a function that gives a good access token's claims or throws.
 *
 * @param {object} options
 * @param {string} options.issuer
 * @param {string} options.audience
 * @param {number} options.cooldown Least seconds between fetches of the keys. Keep it below the issuer's --key-lead.
 * @returns {Promise<(token: string) => Promise<import("jose").JWTPayload>>}
 */
export async function createVerifier({ issuer, audience, cooldown }) {
  const { jwks_uri } = await discover(issuer);
  const keys = createRemoteJWKSet(new URL(jwks_uri), { cooldownDuration: cooldown * 1000 });
  const reload = () => keys.reload().catch((error) => console.warn(`fetching keys: ${error}`));
  const isRevoked = await followRevocations(issuer, () => {
    // A revoked key's replacement signs at once, so it cannot wait for the cooldown. Another node may have it a moment later.
    void reload();
    setTimeout(reload, 500);
  });
  return async (token) => {
    const { payload, protectedHeader } = await jwtVerify(token, keys, {
      issuer,
      audience,
      requiredClaims: ["exp", "sub"],
      clockTolerance: 5,
    });
    // The same keys sign ID tokens.
    if (payload.token_use !== "access") throw new Error("not an access token");
    // This API checks no proof of possession, and without one a stolen token would pass.
    if ("cnf" in payload) throw new Error("bound to its holder, and no bearer token");
    if (isRevoked(payload, protectedHeader.kid)) throw new Error("revoked");
    return payload;
  };
}

/**
 * @param {string} issuer
 * @returns {Promise<{issuer: string, jwks_uri: string}>}
 */
async function discover(issuer) {
  const url = `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
  const response = await fetch(url, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new Error(`${url} answered ${response.status}`);
  const metadata = await response.json();
  if (metadata.issuer !== issuer) throw new Error(`the issuer calls itself ${metadata.issuer}, not ${issuer}`);
  return metadata;
}
