import { createRemoteJWKSet, jwtVerify } from "jose";

/**
 * Finds the issuer's keys, and returns a function that gives a good access token's claims or throws.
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
  return async (token) => {
    const { payload } = await jwtVerify(token, keys, {
      issuer,
      audience,
      requiredClaims: ["exp", "sub"],
      clockTolerance: 5,
    });
    // The same keys sign ID tokens.
    if (payload.token_use !== "access") throw new Error("not an access token");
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
