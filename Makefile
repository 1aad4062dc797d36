.PHONY: build test lint demo docs

build: ## ./keyturn, a static binary
	CGO_ENABLED=0 go build -trimpath -o keyturn ./cmd/keyturn

demo:
	go run ./cmd/keyturn serve --demo

test:
	go test ./...

lint:
	go tool -modfile=tools/go.mod golangci-lint run ./...

docs: ## the generated parts of docs/settings.md and docs/commands.md
	go test ./cmd/keyturn -run Reference -update
