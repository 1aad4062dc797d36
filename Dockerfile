FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /keyturn ./cmd/keyturn && mkdir -m 700 /empty

FROM scratch
# For PostgreSQL's certificate and for back-channel logout.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /keyturn /usr/local/bin/keyturn
COPY --from=build --chown=65532:65532 /empty /data
COPY --from=build --chown=65532:65532 /empty /tmp
USER 65532:65532
# Variables and not flags, so that the health check and other commands see them too.
ENV KEYTURN_LISTEN=0.0.0.0:8080 KEYTURN_DATA_DIR=/data
EXPOSE 8080
HEALTHCHECK --interval=5s --timeout=6s --start-period=30s CMD ["keyturn", "health"]
ENTRYPOINT ["keyturn"]
CMD ["serve"]
