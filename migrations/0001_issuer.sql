-- Nodes poll this table to learn what changed. Its row 'lock' orders all changes.
CREATE TABLE versions (
    topic   TEXT PRIMARY KEY,
    version BIGINT NOT NULL
);
INSERT INTO versions (topic, version) VALUES ('lock', 0);

CREATE TABLE records (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE secrets (
    name   TEXT PRIMARY KEY,
    sealed BYTEA NOT NULL
);

CREATE TABLE signing_keys (
    kid             TEXT PRIMARY KEY,
    alg             TEXT NOT NULL,
    ordinal         BIGINT NOT NULL,
    public_jwk      TEXT NOT NULL,
    sealed          BYTEA,
    founding        BOOLEAN NOT NULL,
    debut           BOOLEAN NOT NULL,
    published_at    BIGINT NOT NULL,
    signs_from      BIGINT NOT NULL,
    signs_until     BIGINT NOT NULL,
    published_until BIGINT NOT NULL,
    keep_until      BIGINT NOT NULL,
    revoked_at      BIGINT NOT NULL,
    lifetime        BIGINT NOT NULL
);

CREATE TABLE clients (
    id          TEXT PRIMARY KEY,
    secret_hash BYTEA,
    settings    TEXT NOT NULL,
    ver         BIGINT NOT NULL,
    created_at  BIGINT NOT NULL
);

CREATE TABLE users (
    id             TEXT PRIMARY KEY,
    username       TEXT NOT NULL,
    email          TEXT NOT NULL,
    email_verified BOOLEAN NOT NULL,
    name           TEXT NOT NULL,
    password_hash  TEXT NOT NULL,
    roles          TEXT NOT NULL,
    tenant         TEXT NOT NULL,
    claims         TEXT NOT NULL,
    blocked        BOOLEAN NOT NULL,
    ver            BIGINT NOT NULL,
    logouts        BIGINT NOT NULL,
    created_at     BIGINT NOT NULL,
    last_login_at  BIGINT NOT NULL
);

-- Usernames and e-mail addresses in their compared form share one key, so that
-- one account's username can never be another's address.
CREATE TABLE user_names (
    name    TEXT PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    main    BOOLEAN NOT NULL
);
CREATE INDEX user_names_by_user ON user_names (user_id);

-- No index covers a column that a refresh changes, so a refresh rewrites one row in place.
CREATE TABLE sessions (
    id           TEXT PRIMARY KEY,
    user_id      TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id    TEXT REFERENCES clients (id) ON DELETE CASCADE,
    parent_id    TEXT NOT NULL,
    scope        TEXT NOT NULL,
    resource     TEXT NOT NULL,
    binding      TEXT NOT NULL,
    device       TEXT NOT NULL,
    user_agent   TEXT NOT NULL,
    address      TEXT NOT NULL,
    auth_time    BIGINT NOT NULL,
    created_at   BIGINT NOT NULL,
    last_used_at BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL,
    generation   BIGINT NOT NULL,
    token_hash   BYTEA NOT NULL,
    history      BYTEA NOT NULL,
    ended        TEXT NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id);

-- Milliseconds during which some node was serving. The grace is measured on this clock.
CREATE TABLE service_clock (
    id      BIGINT PRIMARY KEY,
    served  BIGINT NOT NULL,
    beat_at BIGINT NOT NULL
);
INSERT INTO service_clock (id, served, beat_at) VALUES (1, 0, 0);

CREATE TABLE revocations (
    seq           BIGINT PRIMARY KEY,
    claim         TEXT NOT NULL,
    sha256        TEXT NOT NULL,
    below_ver     BIGINT NOT NULL,
    issued_before BIGINT NOT NULL, -- seconds, as in the feed
    forget_at     BIGINT NOT NULL  -- seconds, as in the feed
);

CREATE TABLE audit_events (
    id      TEXT PRIMARY KEY,
    at      BIGINT NOT NULL,
    type    TEXT NOT NULL,
    actor   TEXT NOT NULL,
    subject TEXT NOT NULL,
    address TEXT NOT NULL,
    detail  TEXT NOT NULL,
    noise   BOOLEAN NOT NULL
);
CREATE INDEX audit_events_by_time ON audit_events (at);
CREATE INDEX audit_events_by_subject ON audit_events (subject, id);
CREATE INDEX audit_events_noise ON audit_events (id) WHERE noise;

CREATE TABLE jobs (
    name            TEXT PRIMARY KEY,
    schedule        TEXT NOT NULL,
    due_at          BIGINT NOT NULL,
    claimed_until   BIGINT NOT NULL,
    last_run_at     BIGINT NOT NULL,
    last_success_at BIGINT NOT NULL,
    last_result     TEXT NOT NULL
);

CREATE TABLE verifiers (
    address     TEXT NOT NULL,
    user_agent  TEXT NOT NULL,
    last_fetch  BIGINT NOT NULL,
    next_digest TEXT NOT NULL,
    PRIMARY KEY (address, user_agent)
);

-- A counter's name is a keyed hash, since a mistyped username may be a password.
CREATE TABLE failures (
    counter    TEXT PRIMARY KEY,
    started_at BIGINT NOT NULL,
    failed     BIGINT NOT NULL
);

-- The addresses from which an account has logged in, by the name of their counter.
CREATE TABLE login_places (
    counter TEXT PRIMARY KEY,
    seen_at BIGINT NOT NULL
);

-- Digests of the proofs, assertions and tokens that work only once.
CREATE TABLE spent (
    digest    TEXT PRIMARY KEY,
    forget_at BIGINT NOT NULL
);
CREATE INDEX spent_by_time ON spent (forget_at);

-- Authorization codes, pushed requests and device codes, each under its digest.
CREATE TABLE flows (
    digest     TEXT PRIMARY KEY,
    user_code  TEXT UNIQUE,
    state      TEXT NOT NULL,
    content    TEXT NOT NULL,
    session_id TEXT NOT NULL,
    polled_at  BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX flows_by_time ON flows (expires_at);

CREATE TABLE consents (
    user_id    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id  TEXT NOT NULL REFERENCES clients (id) ON DELETE CASCADE,
    scope      TEXT NOT NULL,
    granted_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, client_id)
);

CREATE TABLE logout_notices (
    session_id TEXT PRIMARY KEY,
    client_id  TEXT NOT NULL REFERENCES clients (id) ON DELETE CASCADE,
    user_id    TEXT NOT NULL,
    attempts   BIGINT NOT NULL,
    due_at     BIGINT NOT NULL
);
CREATE INDEX logout_notices_by_time ON logout_notices (due_at);
