// A pool of threads that stay alive between the passes of one call.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace walshkde {

class ThreadPool {
 public:
  ThreadPool() = default;
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool();

  // Has `count` threads run `task`, which must not throw. If this throws, none of them does.
  void start(std::size_t count, std::function<void()> task);
  // Until they have all returned from it.
  void wait();

 private:
  void serve(std::size_t number, std::size_t served);

  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::function<void()> task_;
  std::atomic<std::size_t> round_{0};
  std::size_t wanted_ = 0;
  std::atomic<std::size_t> busy_{0};
  bool stopping_ = false;
};

// Yields for a moment until `ready`. Waking a thread that has gone to sleep takes longer.
void spin_wait(const std::function<bool()>& ready);

}  // namespace walshkde
