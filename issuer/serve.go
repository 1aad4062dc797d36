package issuer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"time"
)

// Serve runs the issuer until ctx ends, then finishes the requests in flight.
// It calls ready, unless that is nil, once requests are being accepted.
func Serve(ctx context.Context, cfg Config, ready func(*Server)) error {
	if _, err := cfg.settings(); err != nil {
		return err
	}
	// Listening comes first: a taken port then leaves no new store behind, and port 0 gets its number.
	listener, err := listen(ctx, "listen", cfg.Listen)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }()
	host, _, _ := net.SplitHostPort(cfg.Listen)
	cfg.Listen = net.JoinHostPort(host, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))

	s, err := Open(ctx, cfg)
	if err != nil {
		return err
	}
	server, failed := s.httpServer(s), make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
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
	if server.Shutdown(patience) != nil {
		s.node.Log.Warn("cutting off requests that did not finish in time")
		_ = server.Close()
	}
	return errors.Join(err, s.Close())
}

func listen(ctx context.Context, flag, address string) (net.Listener, error) {
	listener, err := (&net.ListenConfig{}).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with --%s", err, flag)
	}
	return listener, nil
}

func (s *Server) httpServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    32<<10 - 4096, // net/http allows that much more than it is told
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       20 * time.Second,
		WriteTimeout:      60 * time.Second,
		IdleTimeout:       2 * time.Minute,
		ErrorLog:          slog.NewLogLogger(s.node.Log.Handler(), slog.LevelDebug),
	}
}
