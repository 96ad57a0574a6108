#include "core/infra/thread_pool.hpp"

#include <chrono>
#include <exception>
#include <stdexcept>
#include <system_error>
#include <utility>

namespace walshkde {

void spin_wait(const std::function<bool()>& ready) {
  const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(1);
  while (!ready() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
}

ThreadPool::~ThreadPool() {
  {
    const std::scoped_lock lock(mutex_);
    stopping_ = true;
    ++round_;
  }
  changed_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void ThreadPool::start(std::size_t count, std::function<void()> task) {
  if (count == 0) return;
  // If the stacks use up all memory, even throwing could abort, so nothing runs until all exist.
  try {
    while (threads_.size() < count) {
      threads_.emplace_back(&ThreadPool::serve, this, threads_.size(), round_.load());
    }
  } catch (const std::system_error&) {
    throw std::runtime_error("The system has no more threads to give. Lower n_jobs.");
  }
  {
    const std::scoped_lock lock(mutex_);
    task_ = std::move(task);
    busy_ = wanted_ = count;
    ++round_;
  }
  changed_.notify_all();
}

void ThreadPool::wait() {
  if (busy_ == 0) return;
  spin_wait([&] { return busy_ == 0; });
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return busy_ == 0; });
}

void ThreadPool::serve(std::size_t number, std::size_t served) {
  while (true) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return round_ != served; });
    if (stopping_) return;
    served = round_;
    if (number >= wanted_) continue;
    lock.unlock();
    // Has the thread's exception state allocated now, and not when memory has run out.
    const volatile int primed = std::uncaught_exceptions();
    static_cast<void>(primed);
    task_();
    lock.lock();
    --busy_;
    lock.unlock();
    changed_.notify_all();
    spin_wait([&] { return round_ != served; });
  }
}

}  // namespace walshkde
