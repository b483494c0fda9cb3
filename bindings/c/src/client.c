#include <errno.h>
#include <poll.h>
#include <qrmi_client.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

#include "connection.h"
#include "identity.h"

enum { MAX_HEADER_BYTES = 64 * 1024, RETRY_MS = 100 };

struct qrmi_client {
  char *endpoint_text;
  char *munge_socket;
  struct qrmi_endpoint endpoint;
  char routing_id[QRMI_ROUTING_ID_DIGITS + 1];
  void *context;
  struct qrmi_connection connection;
  unsigned long requests;
  char *result;
  struct qrmi_failure failure;
};

static bool has_failed(const qrmi_client *client) { return client->failure.code[0] != '\0'; }

static bool is_answer(const json_t *header, const char *id) {
  const char *answered = json_string_value(json_object_get(header, "id"));
  return answered && strcmp(answered, id) == 0 && !json_object_get(header, "progress");
}

static json_t *result_of(qrmi_client *client, const json_t *answer) {
  json_t *error = json_object_get(answer, "error");
  json_t *result = json_object_get(answer, "result");
  if (!error) return result ? json_incref(result) : json_null();

  const char *code = json_string_value(json_object_get(error, "code"));
  const char *message = json_string_value(json_object_get(error, "message"));
  if (code && *code && message) qrmi_fail(&client->failure, code, "%s", message);
  else qrmi_fail(&client->failure, "internal", "%s refused, and gave no reason.", client->endpoint.address);
  return NULL;
}

/* Like the two below, it can fail and leave `failure` empty. That means that no answer came, and a retry may help. */
static json_t *exchange(qrmi_client *client, const char *op, json_t *args, qrmi_deadline deadline) {
  char id[24];
  snprintf(id, sizeof id, "%lu", ++client->requests);
  json_t *request = json_pack("{s:i, s:s, s:s, s:O}", "v", 1, "id", id, "op", op, "args", args);
  char *text = json_dumps(request, JSON_COMPACT);
  json_decref(request);

  json_t *result = NULL;
  if (!text) {
    qrmi_fail(&client->failure, "bad_request", "the operation's name is missing, or is not UTF-8.");
  } else if (strlen(text) > MAX_HEADER_BYTES) {
    qrmi_fail(&client->failure, "bad_request", "the request is longer than the %d bytes allowed.", MAX_HEADER_BYTES);
  } else if (qrmi_connection_send(&client->connection, text)) {
    json_t *header;
    while ((header = qrmi_connection_receive(&client->connection, deadline)) && !is_answer(header, id))
      json_decref(header);
    if (header) result = result_of(client, header);
    json_decref(header);
  }
  free(text);
  return result;
}

static bool authenticate(qrmi_client *client, qrmi_deadline deadline) {
  json_t *args = json_object();
  json_t *hello = exchange(client, "hello", args, deadline);
  json_t *accepted = NULL;
  if (hello) {
    const char *socket = client->munge_socket;
    if (!socket) socket = json_string_value(json_object_get(hello, "munge_socket"));
    char *credential = qrmi_make_credential(socket, &client->endpoint, client->routing_id, &client->failure);
    if (credential) {
      json_object_set_new(args, "credential", json_string(credential));
      accepted = exchange(client, "authenticate", args, deadline);
    }
    free(credential);
  }
  bool is_accepted = accepted != NULL;
  json_decref(accepted);
  json_decref(hello);
  json_decref(args);
  return is_accepted;
}

static bool reach(qrmi_client *client, qrmi_deadline deadline) {
  struct qrmi_connection *connection = &client->connection;
  if (qrmi_connection_is_up(connection)) return true;
  qrmi_connection_close(connection);
  if (!qrmi_connection_open(connection, client->context, &client->endpoint, client->routing_id, &client->failure))
    return false;
  if (!client->endpoint.is_tcp || authenticate(client, deadline)) return true;
  qrmi_connection_close(connection);
  return false;
}

static double round_to_tenths(int ms) { return (double)((ms + 50LL) / 100) / 10; }

static void explain_silence(qrmi_client *client, bool was_accepted, bool has_shaken_hands, int timeout_ms) {
  const char *advice = "Is `qrun serve` running there?";
  if (has_shaken_hands) advice = "It took the connection, so it may be overloaded or stuck.";
  else if (was_accepted && client->endpoint.is_tcp) advice = "It has hung, or the endpoint's key is not its own.";
  else if (was_accepted) advice = "It has hung, or is not a QRMI service.";
  qrmi_fail(&client->failure, "service_unavailable", "no answer from the service at %s in %g s. %s",
            client->endpoint.address, round_to_tenths(timeout_ms), advice);
}

static json_t *ask(qrmi_client *client, const char *op, json_t *args, int timeout_ms) {
  qrmi_deadline deadline = qrmi_deadline_in(timeout_ms);
  bool was_accepted = false, has_shaken_hands = false;
  do {
    json_t *result = reach(client, deadline) ? exchange(client, op, args, deadline) : NULL;
    if (result || has_failed(client)) return result;
    was_accepted |= client->connection.was_accepted;
    has_shaken_hands |= client->connection.has_shaken_hands;
    qrmi_connection_close(&client->connection);
    int left = qrmi_ms_until(deadline);
    poll(NULL, 0, left < RETRY_MS ? left : RETRY_MS);
  } while (qrmi_ms_until(deadline) > 0);
  explain_silence(client, was_accepted, has_shaken_hands, timeout_ms);
  return NULL;
}

static bool prepare(qrmi_client *client) {
  if (client->context) return true;
  if (!qrmi_endpoint_parse(client->endpoint_text, &client->endpoint, &client->failure)) return false;
  if (!qrmi_make_routing_id(client->routing_id, &client->failure)) return false;
  client->context = zmq_ctx_new();
  return client->context || qrmi_fail(&client->failure, "internal", "cannot start ZeroMQ: %s.", zmq_strerror(errno));
}

qrmi_client *qrmi_client_new(const char *endpoint, const char *munge_socket) {
  qrmi_client *client = calloc(1, sizeof *client);
  if (!client) return NULL;
  if (!munge_socket) munge_socket = secure_getenv("QRMI_MUNGE_SOCKET");
  bool names_socket = munge_socket && *munge_socket;
  client->endpoint_text = strdup(endpoint ? endpoint : "");
  if (names_socket) client->munge_socket = strdup(munge_socket);
  if (client->endpoint_text && (client->munge_socket || !names_socket)) return client;
  qrmi_client_free(client);
  return NULL;
}

const char *qrmi_client_call(qrmi_client *client, const char *op, const char *args, int timeout_ms) {
  if (!client) return NULL;
  /* `args` may be the last result, so that is freed only after this. */
  json_t *parsed = json_loads(args ? args : "{}", 0, NULL);
  free(client->result);
  client->result = NULL;
  client->failure = (struct qrmi_failure){0};

  if (!json_is_object(parsed)) {
    qrmi_fail(&client->failure, "bad_request", "the arguments are not a JSON object.");
  } else if (prepare(client)) {
    json_t *result = ask(client, op, parsed, timeout_ms);
    client->result = json_dumps(result, JSON_COMPACT | JSON_ENCODE_ANY);
    if (result && !client->result) qrmi_fail(&client->failure, "out_of_memory", "out of memory.");
    json_decref(result);
  }
  json_decref(parsed);
  return client->result;
}

const char *qrmi_client_error_code(const qrmi_client *client) {
  return client ? client->failure.code : "out_of_memory";
}

const char *qrmi_client_error_message(const qrmi_client *client) {
  return client ? client->failure.message : "out of memory.";
}

void qrmi_client_free(qrmi_client *client) {
  if (!client) return;
  qrmi_connection_close(&client->connection);
  while (client->context && zmq_ctx_term(client->context) != 0 && errno == EINTR) continue;
  free(client->result);
  free(client->munge_socket);
  free(client->endpoint_text);
  free(client);
}
