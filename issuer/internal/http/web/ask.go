package web

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/keyturn/keyturn/internal/base/refusal"
	"github.com/keyturn/keyturn/internal/wire"
)

// operatorKey marks a request that the console makes for an operator whom its own guard has admitted.
type operatorKey struct{}

// Ask calls an operation of the admin API within this node, as the caller of c, who must be an operator. values
// fill in the path's parameters. What the answer has to tell the operator is added to c.Warnings.
func Ask[In, Out any](c *Call, op wire.Op[In, Out], in In, values ...string) (out Out, err error) {
	err = c.ask(wire.Spec(op), in, values, &out)
	return out, err
}

// ask is the part that needs no types, so that the binary holds it once and not for each operation.
func (c *Call) ask(spec wire.Spec, in any, values []string, out any) (err error) {
	var body []byte
	if _, empty := in.(wire.None); !empty && !spec.InQuery() {
		if body, err = json.Marshal(in); err != nil {
			return err
		}
	}
	ctx := context.WithValue(c.Request().Context(), operatorKey{}, c.Actor)
	request, err := http.NewRequestWithContext(ctx, spec.Method(), c.Node.BasePath()+wire.Prefix+spec.URL(in, values...), bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.RemoteAddr = c.AddressText()
	request.Header.Set("Content-Type", "application/json")
	answer := &recorder{header: http.Header{}}
	c.Echo().ServeHTTP(answer, request)
	if c.Warnings = append(c.Warnings, answer.header.Values(wire.WarningHeader)...); answer.status >= http.StatusBadRequest {
		return answer.refusal()
	} else if answer.Len() > 0 {
		err = json.Unmarshal(answer.Bytes(), out)
	}
	return err
}

type recorder struct {
	bytes.Buffer
	header http.Header
	status int
}

func (r *recorder) Header() http.Header    { return r.header }
func (r *recorder) WriteHeader(status int) { r.status = status }

func (r *recorder) refusal() error {
	var problem wire.Problem
	_ = json.Unmarshal(r.Bytes(), &problem) // the status says enough
	for kind, status := range statuses {
		if status == r.status {
			return &refusal.Error{Kind: kind, Code: problem.Code, Message: problem.Detail}
		}
	}
	return fmt.Errorf("the admin API answered %d to request %s", r.status, problem.RequestID)
}
