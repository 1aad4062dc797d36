// oidc-provider at its fastest: in memory, with JWT access tokens. The client's ID chooses the algorithm.
import { generateKeyPairSync } from "node:crypto";
import Provider from "oidc-provider";

const [host, port] = process.argv[2].split(":");
const keys = [generateKeyPairSync("rsa", { modulusLength: 2048 }), generateKeyPairSync("ec", { namedCurve: "P-256" })];

new Provider(`http://${host}:${port}`, {
  jwks: { keys: keys.map(({ privateKey }) => privateKey.export({ format: "jwk" })) },
  clients: ["ES256", "RS256"].map((id) => ({
    client_id: id,
    client_secret: process.env.SECRET,
    token_endpoint_auth_method: "client_secret_post",
    grant_types: ["client_credentials"],
    response_types: [],
    redirect_uris: [],
  })),
  ttl: { ClientCredentials: 900 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      defaultResource: () => "https://api.example.org",
      getResourceServerInfo: (_context, _resource, client) => ({ scope: "read", accessTokenFormat: "jwt", jwt: { sign: { alg: client.clientId } } }),
    },
  },
}).listen(Number(port), host);
