// A value that the first thread to need it computes.
#pragma once

#include <memory>
#include <mutex>
#include <optional>

namespace walshkde {

template <class T>
class Lazy {
 public:
  template <class Make>
  const T& get(Make make) const {
    const std::scoped_lock lock(state_->mutex);
    std::optional<T>& value = state_->value;
    return value ? *value : value.emplace(make());
  }

 private:
  struct State {
    std::mutex mutex;
    std::optional<T> value;
  };
  std::unique_ptr<State> state_ = std::make_unique<State>();
};

}  // namespace walshkde
