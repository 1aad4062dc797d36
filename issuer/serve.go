package issuer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// door is one address to serve on.
type door struct {
	flag    string
	address *string
	tls     *tls.Config
	handler func(*Server) http.Handler

	listener net.Listener
	server   *http.Server
}

// Serve runs the issuer until ctx ends, then finishes the requests in flight.
// It calls ready, unless that is nil, once requests are being accepted.
func Serve(ctx context.Context, cfg Config, ready func(*Server)) error {
	doors, err := cfg.doors()
	if err != nil {
		return err
	}
	// Listening comes first: a taken port then leaves no new store behind, and port 0 gets its number.
	for _, d := range doors {
		if d.listener, err = (&net.ListenConfig{}).Listen(ctx, "tcp", *d.address); err != nil {
			return fmt.Errorf("%w; choose another address with --%s", err, d.flag)
		}
		defer func() { _ = d.listener.Close() }()
		host, _, _ := net.SplitHostPort(*d.address)
		*d.address = net.JoinHostPort(host, strconv.Itoa(d.listener.Addr().(*net.TCPAddr).Port))
	}
	s, err := Open(ctx, cfg)
	if err != nil {
		return err
	}
	failed := make(chan error, len(doors))
	for _, d := range doors {
		d.open(s, failed)
	}
	s.node.Log.Info("serving", "issuer", s.URL(), "listen", cfg.Listen, "store", cfg.place().String())
	if ready != nil {
		ready(s)
	}
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	s.node.Log.Info("shutting down")
	close(s.node.Draining)
	time.Sleep(cfg.ShutdownDelay)
	patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), 20*time.Second)
	defer cancel()
	var closing sync.WaitGroup
	for _, d := range doors {
		closing.Go(func() {
			if d.server.Shutdown(patience) != nil {
				s.node.Log.Warn("cutting off requests that did not finish in time")
				_ = d.server.Close()
			}
		})
	}
	closing.Wait()
	return errors.Join(err, s.Close())
}

func (cfg *Config) doors() ([]*door, error) {
	settings, err := cfg.settings()
	if err != nil {
		return nil, err
	}
	routes := func(s *Server) http.Handler { return s }
	doors := []*door{{flag: "listen", address: &cfg.Listen, handler: routes}}
	if cfg.TLSCert != "" {
		pair := &certificate{certFile: cfg.TLSCert, keyFile: cfg.TLSKey, log: settings.Log}
		if err := pair.read(); err != nil {
			return nil, err
		}
		doors[0].tls = pair.config(tls.NoClientCert)
		if cfg.MTLSListen != "" { // any certificate will do: it binds a token, and authenticates nobody (RFC 8705, 3)
			doors = append(doors, &door{flag: "mtls-listen", address: &cfg.MTLSListen, tls: pair.config(tls.RequestClientCert), handler: routes})
		}
	}
	if cfg.MetricsListen != "" {
		doors = append(doors, &door{flag: "metrics-listen", address: &cfg.MetricsListen, handler: func(s *Server) http.Handler {
			mux := http.NewServeMux()
			mux.Handle("GET /metrics", s.node.Metrics)
			return mux
		}})
	}
	return doors, nil
}

func (d *door) open(s *Server, failed chan<- error) {
	d.server = &http.Server{
		Handler:           d.handler(s),
		TLSConfig:         d.tls,
		MaxHeaderBytes:    32<<10 - 4096, // net/http allows that much more than it is told
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       20 * time.Second,
		WriteTimeout:      60 * time.Second,
		IdleTimeout:       2 * time.Minute,
		ErrorLog:          slog.NewLogLogger(s.node.Log.Handler(), slog.LevelDebug),
	}
	go func() {
		if d.tls != nil {
			failed <- d.server.ServeTLS(d.listener, "", "")
		} else {
			failed <- d.server.Serve(d.listener)
		}
	}()
}
