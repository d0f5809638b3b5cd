// Runs libcurl's transfers on an event loop.
#pragma once

#include <curl/curl.h>

#include <memory>

namespace tiercache {

// One for each loop, with that loop's pool of connections. Used only on its loop.
class CurlMulti {
 public:
  class Client {
   public:
    virtual void on_done(CURLcode code) = 0;

   protected:
    ~Client() = default;
  };

  static CurlMulti& of_this_loop();

  void add(CURL* easy, Client& client);
  // Its client is not called again.
  void remove(CURL* easy);

 private:
  struct State;
  CurlMulti();
  ~CurlMulti();

  std::unique_ptr<State> state_;
};

}  // namespace tiercache
