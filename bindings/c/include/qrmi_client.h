/*
 * Calls to a QRMI service, in the JSON of docs/protocol.md.
 *
 *     qrmi_client *client = qrmi_client_new(getenv("QRMI_ENDPOINT"), NULL);
 *     const char *resources = qrmi_client_call(client, "resource.list", "{}", 5000);
 *     puts(resources ? resources : qrmi_client_error_message(client));
 *     qrmi_client_free(client);
 *
 * A client is for one thread at a time, and must not be used in a child after fork().
 */
#ifndef QRMI_CLIENT_H
#define QRMI_CLIENT_H

#ifdef __cplusplus
extern "C" {
#endif

#define QRMI_CLIENT_API __attribute__((visibility("default")))

typedef struct qrmi_client qrmi_client;

/*
 * `endpoint` is ipc://PATH or tcp://KEY@HOST:PORT. Over tcp, munge proves who is calling: its socket is `munge_socket`,
 * or else QRMI_MUNGE_SOCKET, or else the one that the service names.
 *
 * Nothing is checked or connected until the first call. Returns NULL only for lack of memory, and the other functions
 * accept that NULL.
 */
QRMI_CLIENT_API qrmi_client *qrmi_client_new(const char *endpoint, const char *munge_socket);

/*
 * Asks for one operation. `args` is a JSON object, or NULL for none. Until `timeout_ms` have passed, an absent service
 * is waited for, and a request whose connection is lost is sent again.
 *
 * Returns the result as JSON, which the client owns until its next call, or NULL on failure.
 */
QRMI_CLIENT_API const char *qrmi_client_call(qrmi_client *client, const char *op, const char *args, int timeout_ms);

/* Why the last call failed: one of the protocol's error codes, and a sentence for a person. "" if it did not. */
QRMI_CLIENT_API const char *qrmi_client_error_code(const qrmi_client *client);
QRMI_CLIENT_API const char *qrmi_client_error_message(const qrmi_client *client);

/* Closes the connection and ends the client's threads. */
QRMI_CLIENT_API void qrmi_client_free(qrmi_client *client);

#ifdef __cplusplus
}
#endif

#endif
