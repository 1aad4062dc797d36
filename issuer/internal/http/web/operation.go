package web

import (
	"cmp"
	"net/http"
	"reflect"

	"github.com/keyturn/keyturn/internal/wire"
)

// Operation is what /openapi.json says of a JSON route.
type Operation struct {
	wire.Spec
	In, Out reflect.Type
	Extras
}

// Extras describes what wire.Op leaves out: an operation's authentication, headers, encoding and further methods.
type Extras struct {
	// Security lists the schemes that a caller may choose from, separated by spaces. "none" means that credentials are optional.
	Security string
	// Form is set if the request is a form, and not JSON.
	Form bool
	// Headers describes the request's headers by name, and AnswerHeaders those of a successful answer.
	Headers, AnswerHeaders map[string]string
	// AnswerType is the media type of a successful answer, if it is not application/json.
	AnswerType string
	// Accepted describes a 202 with no body, if the operation may answer with that instead.
	Accepted string
	// AnyMethod is set if the route takes every method, and not only the declared one.
	AnyMethod bool
}

// Raw makes the route of an operation whose handler reads the request and writes the answer by itself.
func Raw[In, Out any](op wire.Op[In, Out], extras Extras, guard, handle Handler) Route {
	return (&Operation{wire.Spec(op), reflect.TypeFor[In](), reflect.TypeFor[Out](), extras}).route(guard, handle)
}

func (op *Operation) route(guard, handle Handler) Route {
	methods := op.Method()
	if op.AnyMethod {
		methods = "*"
	}
	return Route{Methods: methods, Path: op.Path(), Guard: guard, Handler: handle, Slow: op.Slow, Streams: op.Upload != "", Operation: op}
}

// JSON makes the route of an operation whose handler has the declared types.
func JSON[In, Out any](op wire.Op[In, Out], extras Extras, guard Handler, handle func(*Call, In) (Out, error)) Route {
	return Raw(op, extras, guard, Typed(op, handle))
}

// Typed makes a Handler that reads the request into In, calls handle, and answers with its Out.
func Typed[In, Out any](op wire.Op[In, Out], handle func(*Call, In) (Out, error)) Handler {
	inQuery := wire.Spec(op).InQuery()
	return func(c *Call) (err error) {
		var in In
		if _, none := any(in).(wire.None); inQuery {
			err = c.ReadQuery(&in)
		} else if !none {
			err = c.ReadJSON(&in)
		}
		if err != nil {
			return err
		}
		out, err := handle(c, in)
		if err != nil {
			return err
		} else if _, none := any(out).(wire.None); none {
			return c.NoContent(cmp.Or(op.Status, http.StatusNoContent))
		}
		return c.Reply(cmp.Or(op.Status, http.StatusOK), out)
	}
}

// Script makes a Handler that serves a JavaScript module.
func Script(text []byte) Handler {
	return func(c *Call) error {
		c.SetHeader("Cache-Control", "public, max-age=300")
		return c.Blob(http.StatusOK, "text/javascript; charset=utf-8", text)
	}
}
