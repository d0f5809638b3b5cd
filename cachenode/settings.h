// Everything that an operator can set, and the one table of keys behind flags, file and help.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "cachenode/admin/access_log.h"
#include "cachenode/core/client_rules.h"
#include "cachenode/grpc/security.h"
#include "cachenode/http/server.h"
#include "cachenode/log.h"
#include "cachenode/p2p/options.h"
#include "cachenode/upstream/router.h"

namespace tiercache {

struct ListenAddress {
  std::optional<HostPort> address;  // absent if switched off
  bool chosen = false;              // by the operator, so that failing to bind it is an error
};

struct Settings {
  Tier tier = Tier::kStub;
  std::string node_name;
  store::Store::Options store;  // its memory is the whole node's
  ListenAddress grpc{HostPort{"127.0.0.1", kDefaultGrpcPort}};
  ListenAddress http{HostPort{"127.0.0.1", kDefaultHttpPort}};
  ListenAddress admin{HostPort{"127.0.0.1", kDefaultAdminPort}};
  std::string http_certificate;
  std::string http_key;
  CredentialFiles credential_files;
  std::optional<GrpcTls> grpc_tls;  // these two are set by complete()
  std::optional<bool> parent_tls;
  ClientRules clients;  // without the tokens
  http::Server::Options front_end;
  resolver::Options dns;
  Router::Options router;
  OriginSettings origins;
  uint64_t upstream_limit = 0;  // bytes a second; 0 is none
  p2p::Options p2p;
  bool guard_repositories = true;
  std::string access_log;
  admin::LogFormat access_log_format = admin::LogFormat::kJson;
  log::Level log_level = log::Level::kInfo;
  Millis drain_timeout{};
};

struct SettingKey {
  std::string name;        // the flag without its dashes, and the key in the file
  std::string value_name;  // ends in "..." if the key takes a list
  std::string help;
  std::string default_value;  // applied when the key is not given, unless empty
  // Called for each value. Its error need not name the key.
  std::function<Status(Settings&, const std::string&)> apply;

  bool is_list() const { return value_name.ends_with("..."); }
};

const std::vector<SettingKey>& setting_keys();

// Fills in what follows from several keys, and checks what no single key can.
Status complete(Settings& settings);

}  // namespace tiercache
