/*
 * libqrmi's connection.h, without libzmq. That and its dozen libraries take longer to load than a whole call takes, and
 * each job would wait for them twice. These functions block, which suits only the plugin's child: there the thread that
 * calls keeps the deadline, and then ends the process.
 */
#include "connection.h"

#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#include "bell.h"
#include "curve.h"

/* A child has one connection at a time. */
static struct {
  int socket;
  bool is_lost;
  const struct qrmi_endpoint *endpoint;
  const char *routing_id;
  struct curve curve;
} line;

void *qrmi_context_new(void) { return &line; }

void qrmi_context_free(void *context) { (void)context; }

static int dial(const struct sockaddr *address, socklen_t length) {
  int made = socket(address->sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (made < 0 || connect(made, address, length) == 0) return made;
  close(made);
  return -1;
}

static int dial_path(const char *path) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  size_t length = strnlen(path, sizeof address.sun_path - 1);
  memcpy(address.sun_path, path, length);
  /* ZeroMQ's way to write an abstract name. */
  if (*path == '@') address.sun_path[0] = '\0';
  return dial((struct sockaddr *)&address, (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length));
}

/* As with libqrmi's own, only a host in brackets is IPv6. */
static int dial_port(const char *place) {
  const char *colon = strrchr(place, ':');
  bool is_v6 = *place == '[';
  char host[NI_MAXHOST];
  snprintf(host, sizeof host, "%.*s", (int)(colon - place) - 2 * is_v6, place + is_v6);
  struct addrinfo wanted = {.ai_family = is_v6 ? AF_INET6 : AF_INET, .ai_socktype = SOCK_STREAM}, *found;
  if (getaddrinfo(host, colon + 1, &wanted, &found) != 0) return -1;
  int made = -1;
  for (struct addrinfo *each = found; each && made < 0; each = each->ai_next)
    made = dial(each->ai_addr, each->ai_addrlen);
  freeaddrinfo(found);
  if (made >= 0) setsockopt(made, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
  return made;
}

/* It gives no failure, so that a service which is away is tried again. */
bool qrmi_connection_open(struct qrmi_connection *connection, void *context, const struct qrmi_endpoint *endpoint,
                          const char *routing_id, struct qrmi_failure *failure) {
  (void)failure;
  line.socket = (endpoint->is_tcp ? dial_port : dial_path)(endpoint->address + strlen("ipc://"));
  line.is_lost = false;
  line.endpoint = endpoint;
  line.routing_id = routing_id;
  *connection = (struct qrmi_connection){.socket = line.socket >= 0 ? context : NULL, .was_accepted = line.socket >= 0};
  return connection->was_accepted;
}

/* Each text is under 256 bytes. A name's length takes one byte, and a property's value has four for its own. */
static uint8_t *add_text(uint8_t *to, size_t length_bytes, const char *text) {
  memset(to, 0, length_bytes);
  to[length_bytes - 1] = (uint8_t)strlen(text);
  return mempcpy(to + length_bytes, text, strlen(text));
}

static uint8_t *add_metadata(uint8_t *to) {
  to = add_text(add_text(to, 1, "Socket-Type"), 4, "DEALER");
  return add_text(add_text(to, 1, "Identity"), 4, line.routing_id);
}

static bool send_command(const uint8_t *from, const uint8_t *to) {
  return frame_send(line.socket, FRAME_COMMAND, from, (size_t)(to - from));
}

static bool expect_command(const char *name) {
  struct frame frame = {0};
  bool has_come = frame_receive(line.socket, &frame) && frame_begins(&frame, name);
  free(frame.bytes);
  return has_come;
}

static bool shake_hands(void) {
  uint8_t text[2 * MAX_METADATA_BYTES];
  if (line.endpoint->is_tcp)
    return curve_shake_hands(&line.curve, line.socket, line.endpoint->key, text, (size_t)(add_metadata(text) - text));
  /* PLAIN is RFC 24. The password ties the uid that the kernel gives the service to this routing id. */
  return greeting_send(line.socket, "PLAIN") &&
         send_command(text, add_text(add_text(add_text(text, 1, "HELLO"), 1, "qrmi"), 1, line.routing_id)) &&
         greeting_receive(line.socket, "PLAIN") && expect_command("\7WELCOME") &&
         send_command(text, add_metadata(add_text(text, 1, "INITIATE"))) && expect_command("\5READY");
}

bool qrmi_connection_is_up(struct qrmi_connection *connection) { return connection->socket && !line.is_lost; }

static bool send_text(int flags, const char *text) {
  return line.endpoint->is_tcp ? curve_send(&line.curve, line.socket, flags, text, strlen(text))
                               : frame_send(line.socket, flags, text, strlen(text));
}

bool qrmi_connection_send(struct qrmi_connection *connection, const char *header, const char *body) {
  (void)connection;
  return send_text(body ? FRAME_MORE : 0, header) && (!body || send_text(0, body));
}

bool qrmi_connection_receive(struct qrmi_connection *connection, struct qrmi_message *message) {
  *message = (struct qrmi_message){0};
  if (!qrmi_connection_is_up(connection) || poll(&(struct pollfd){.fd = line.socket, .events = POLLIN}, 1, 0) <= 0)
    return false;
  struct frame frame = {.flags = FRAME_MORE};
  for (int count = 0; !line.is_lost && frame.flags & FRAME_MORE; count++) {
    line.is_lost =
        !(line.endpoint->is_tcp ? curve_receive(&line.curve, line.socket, &frame) : frame_receive(line.socket, &frame));
    if (line.is_lost || frame.flags & FRAME_COMMAND) continue;
    if (count == 0) message->header = qrmi_message_parse((char *)frame.bytes, frame.size);
    if (count == 1) message->frame = strdup((char *)frame.bytes);
  }
  free(frame.bytes);
  if (line.is_lost) qrmi_message_clear(message);
  return !line.is_lost;
}

void qrmi_connection_wait(struct qrmi_connection *connection, int bell, int ms) {
  if (!connection->has_shaken_hands) {
    connection->has_shaken_hands = shake_hands();
    line.is_lost = !connection->has_shaken_hands;
  } else if (!line.is_lost) {
    struct pollfd sources[] = {{.fd = bell, .events = POLLIN}, {.fd = line.socket, .events = POLLIN}};
    if (poll(sources, 2, ms) > 0 && sources[0].revents) qrmi_bell_wait(bell, 0);
  }
}

void qrmi_connection_close(struct qrmi_connection *connection) {
  if (connection->socket) close(line.socket);
  connection->socket = NULL;
}
