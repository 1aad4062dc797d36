package storage

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/lib/pq"
)

const (
	connections = 10
	// silence is how long a server may say nothing before its connection is given up.
	silence = 5 * time.Second
)

func (db *DB) openPostgres(ctx context.Context, address string) error {
	if !strings.HasPrefix(address, "postgres://") && !strings.HasPrefix(address, "postgresql://") {
		return errors.New("the database must be a postgres:// URL; leave it out to use SQLite in the data directory")
	}
	cfg, err := pq.NewConfig(portsApart(address))
	if err != nil {
		parsed, malformed := url.Parse(address)
		if malformed != nil { // the parser's own message would quote the password
			return errors.New("the database URL is malformed; percent-encode special characters in its password")
		}
		return fmt.Errorf("the database URL for %s is not usable: %w", parsed.Hostname(), err)
	}
	// One round trip for each statement, and no statement name for a pooler to lose.
	cfg.BinaryParameters = true
	if cfg.ConnectTimeout == 0 {
		cfg.ConnectTimeout = silence
	}
	if cfg.TargetSessionAttrs == "" && len(cfg.Multi) > 0 {
		cfg.TargetSessionAttrs = pq.TargetSessionAttrsReadWrite
	}
	if db.write, err = postgresPool(cfg, silence); err != nil {
		return err
	}
	db.write.SetMaxIdleConns(connections)
	db.read = db.write
	if db.patient, err = postgresPool(cfg, time.Hour); err != nil {
		return err
	}
	db.patient.SetMaxIdleConns(0)

	if err = db.write.PingContext(ctx); errors.Is(err, pq.ErrSSLNotSupported) {
		return fmt.Errorf("PostgreSQL at %s has no TLS; if the network is trusted, add sslmode=disable to the URL", cfg.Host)
	} else if err != nil {
		return fmt.Errorf("cannot connect to PostgreSQL: %w", err)
	}
	return nil
}

// portsApart rewrites a:1,b:2 as host=a,b&port=1,2, since lib/pq would take each port for a part of its host's name.
func portsApart(address string) string {
	u, err := url.Parse(address)
	if err != nil || !strings.Contains(u.Host, ",") || !strings.Contains(u.Host, ":") {
		return address
	}
	var hosts, ports []string
	for host := range strings.SplitSeq(u.Host, ",") {
		one := url.URL{Host: host}
		hosts, ports = append(hosts, one.Hostname()), append(ports, cmp.Or(one.Port(), "5432"))
	}
	u.Host, u.RawQuery = "", url.Values{"host": {strings.Join(hosts, ",")}, "port": {strings.Join(ports, ",")}}.Encode()+"&"+u.RawQuery
	u.Path = cmp.Or(u.Path, "/")
	return u.String()
}

func postgresPool(cfg pq.Config, patience time.Duration) (*sqlx.DB, error) {
	connector, err := pq.NewConnectorConfig(cfg)
	if err != nil {
		return nil, err
	}
	connector.Dialer(dialer{patience})
	pool := sqlx.NewDb(sql.OpenDB(connector), "postgres")
	pool.SetMaxOpenConns(connections)
	pool.SetConnMaxLifetime(5 * time.Minute) // lets go of a former primary
	return pool, nil
}

// dialer gives connections deadlines, because lib/pq does not interrupt a blocked read when a context ends.
type dialer struct{ patience time.Duration }

func (d dialer) Dial(network, address string) (net.Conn, error) {
	return d.DialTimeout(network, address, silence)
}

func (d dialer) DialTimeout(network, address string, limit time.Duration) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: limit}).Dial(network, address)
	if err != nil {
		return nil, err
	}
	return &impatientConn{conn, d.patience}, nil
}

type impatientConn struct {
	net.Conn
	patience time.Duration
}

func (c *impatientConn) Read(p []byte) (int, error) {
	return c.within(c.SetReadDeadline, c.Conn.Read, p)
}

func (c *impatientConn) Write(p []byte) (int, error) {
	return c.within(c.SetWriteDeadline, c.Conn.Write, p)
}

func (c *impatientConn) within(limit func(time.Time) error, move func([]byte) (int, error), p []byte) (int, error) {
	if err := limit(time.Now().Add(c.patience)); err != nil {
		return 0, err
	}
	n, err := move(p)
	if err != nil {
		_ = c.Close() // a late answer must never be read as the next query's
	}
	return n, err
}

// retry runs work again if PostgreSQL undid it to break a deadlock.
func retry(work func() error) error {
	for attempt := 1; ; attempt++ {
		err := work()
		cause, ok := errors.AsType[*pq.Error](err)
		if !ok || cause.Code != "40P01" || attempt == 3 {
			return err
		}
	}
}
