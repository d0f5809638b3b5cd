#include "resolver/answer.h"

#include <arpa/nameser.h>
#include <netinet/in.h>
#include <resolv.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "common/text.h"

namespace tiercache::resolver {
namespace {

constexpr size_t kSrvNumbersSize = 6;
constexpr size_t kSoaNumbersSize = 20;

Error malformed() { return {Fault::kUnavailable, "the DNS server's reply is malformed"}; }

// A TTL with its top bit set counts as zero (RFC 2181, section 8).
void limit_ttl(Answer& answer, uint32_t ttl) {
  if (ttl >> 31) ttl = 0;
  answer.ttl_seconds = std::min(answer.ttl_seconds.value_or(ttl), ttl);
}

// The name that fills a record's data from `offset` on.
std::optional<std::string> name_in(const ns_msg& message, const ns_rr& record, size_t offset) {
  if (record.rdlength <= offset) return std::nullopt;
  std::array<char, NS_MAXDNAME> name{};
  const int used = dn_expand(ns_msg_base(message), ns_msg_end(message), record.rdata + offset,
                             name.data(), name.size());
  if (used != static_cast<int>(record.rdlength - offset)) return std::nullopt;
  return to_lower(name.data());
}

bool add_service(const ns_msg& message, const ns_rr& record, Answer& answer) {
  const auto host = name_in(message, record, kSrvNumbersSize);
  if (!host) return false;
  const auto number = [&](size_t at) { return static_cast<uint16_t>(ns_get16(record.rdata + at)); };
  answer.services.push_back({number(0), number(2), {*host, number(4)}});
  return true;
}

bool add_address(const ns_rr& record, Answer& answer) {
  IpAddress address;
  const size_t size = record.type == ns_t_a ? NS_INADDRSZ : NS_IN6ADDRSZ;
  if (record.rdlength != size) return false;
  address.bytes[10] = address.bytes[11] = 0xff;
  std::memcpy(&address.bytes[address.bytes.size() - size], record.rdata, size);
  answer.addresses.push_back(address);
  return true;
}

// Takes the records that belong to the question's name or, through a chain of aliases, stand for
// it.
bool read_records(ns_msg& message, const ns_rr& question, Answer& answer) {
  std::string owner = question.name;
  for (int i = 0; i < ns_msg_count(message, ns_s_an); ++i) {
    ns_rr record;
    if (ns_parserr(&message, ns_s_an, i, &record) != 0) return false;
    if (record.rr_class != ns_c_in || !iequals(record.name, owner)) continue;
    if (record.type == ns_t_cname) {
      const auto alias = name_in(message, record, 0);
      if (!alias) return false;
      owner = *alias;
    } else if (record.type != question.type) {
      continue;
    } else if (record.type == ns_t_srv) {
      if (!add_service(message, record, answer)) return false;
    } else if (!add_address(record, answer)) {
      return false;
    }
    limit_ttl(answer, record.ttl);
  }
  return true;
}

void read_negative_ttl(ns_msg& message, Answer& answer) {
  for (int i = 0; i < ns_msg_count(message, ns_s_ns); ++i) {
    ns_rr record;
    if (ns_parserr(&message, ns_s_ns, i, &record) != 0) return;
    if (record.type != ns_t_soa || record.rdlength < kSoaNumbersSize) continue;
    limit_ttl(answer, record.ttl);
    limit_ttl(answer, static_cast<uint32_t>(ns_get32(record.rdata + record.rdlength - 4)));
  }
}

template <typename T>
void sort_uniquely(std::vector<T>& items) {
  std::sort(items.begin(), items.end());
  items.erase(std::unique(items.begin(), items.end()), items.end());
}

}  // namespace

Result<Answer> parse_answer(std::string_view bytes) {
  ns_msg message;
  if (bytes.size() < NS_HFIXEDSZ || bytes.size() > NS_MAXMSG ||
      ns_initparse(reinterpret_cast<const unsigned char*>(bytes.data()),
                   static_cast<int>(bytes.size()), &message) != 0) {
    return malformed();
  }
  const int code = ns_msg_getflag(message, ns_f_rcode);
  if (code != ns_r_noerror && code != ns_r_nxdomain) {
    return Error{Fault::kUnavailable, "the DNS server reports error " + std::to_string(code)};
  }
  ns_rr question;
  Answer answer;
  if (ns_parserr(&message, ns_s_qd, 0, &question) != 0 ||
      !read_records(message, question, answer)) {
    return malformed();
  }
  if (answer.empty()) read_negative_ttl(message, answer);
  sort_uniquely(answer.services);
  sort_uniquely(answer.addresses);
  return answer;
}

}  // namespace tiercache::resolver
