// Package jwks verifies the access tokens of a Keyturn issuer.
package jwks
